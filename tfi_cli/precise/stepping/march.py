"""From the start to the end at one tolerance: the length of each step, and pieces that follow the solution."""

import time as clock
from bisect import bisect_right
from dataclasses import asdict, dataclass, field, replace
from math import ceil, log, log10

import numpy as np
from torch import Tensor

from tfi_cli.jet import Order
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.refining.growth import Round, refine_towards
from tfi_cli.precise.refining.refinement import halve, roughness
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.stepping.evolution import Evolution, stamp_of, step_name
from tfi_cli.precise.stepping.forcing import disagreement, likely_sizes
from tfi_cli.precise.stepping.radau import radau
from tfi_cli.precise.stepping.staging import staging_of
from tfi_cli.precise.stepping.step import Step, judge_in_space, take_step
from tfi_cli.precise.stepping.trail import Trail
from tfi_cli.problem.instants import Pulses, instants
from tfi_cli.problem.statement import Problem, Setting, typical_setting
from tfi_cli.problem.time import SETTLING
from tfi_cli.progress import Shelf, State

STAGES = 7  # so high an order makes steps long, and each new length needs new factors
DAMPING = 1.62  # digits that any step takes from a mode which is too fast for it
GROWTH, WORTHWHILE, CAUTION = 3.0, 1.35, 0.85  # of a step's length: the most, the least, and the share of what might do
FIRST = 16  # steps of the first length that a stretch would take
SHORTEST = 1e-11  # of the span
CROWDED = 1.7  # times the pieces that were needed when they were last laid out
AGED = 4.0  # times their age then
MOST_REFINEMENTS = 25  # in one step
DOUBLINGS = 6  # each sooner than the last, that are taken for a blow-up
REPEATS = 100.0  # about how many steps add their rounding up
SHARES = {1: (0.02, 0.1), 2: (1e-3, 0.03)}  # of the tolerance, for the iteration in a step; waves forget no error


@dataclass
class Course:
    """The plain numbers of a march. `errors`, `peaks` and `scales` are absolute, for each field.

    Steps within one of the `windows` are not judged: `settling` more of them damp a start that is not smooth.
    `floor` is a relative error in space that refinement could not lower. When the pieces were last `laid` out, so long
    into a stretch, they were `lean` many.
    """

    times: list[float]
    scales: list[float]
    errors: list[float]
    peaks: list[float]
    length: float
    stamps: list[float] = field(default_factory=list)
    windows: list[list[float]] = field(default_factory=list)
    disagreements: list[float] = field(default_factory=list)
    growth: list[list[float]] = field(default_factory=list)  # the last times at which u had doubled, with its size
    settling: int = 0
    floor: float = 0.0
    lean: int = 0
    laid: float = 0.0
    loss: float = 0.0
    seconds: float = 0.0
    capped: str | None = None


class March:
    """Each step goes onto the shelf under `name`. `scales` are the fields' sizes, if they are known."""

    def __init__(
        self,
        problem: Problem,
        unknowns: Setting,
        recipe: Precise,
        shelf: Shelf,
        name: str,
        scales: list[float] | None = None,
        state: State | None = None,
    ) -> None:
        self.problem, self.unknowns, self.shelf, self.name = problem, dict(unknowns), shelf, name
        self.staging, self.recipe = staging_of(problem.at(unknowns)), replace(recipe, repeats=REPEATS)
        self.span, self.scheme, self.instants = self.staging.time.span, radau(STAGES), instants(self.staging.time)
        self.pulses = Pulses(self.staging.time, problem.domain.bounds)
        self.named = slice(len(problem.fields))
        self.state, self.last = Trail(self.staging, np.eye(2)), None
        if state is not None:
            self.course = Course(**state["course"])
            self.state = Trail.restore(self.staging, recipe.kind, state["state"])
            self.last = Pieces.restore(self.staging.problem, recipe.kind, state["last"])
            self._lay_out(state["pieces"], self.course.times[-2])
            self.work.restore_factors(state["factors"])
            return
        self._lay_out(None, self.instants[0])
        values = [self.state.on(piece.rows, Order.VALUE)[:, 0, 0, piece.rows.insides[0]] for piece in self.work.pieces]
        peaks = np.abs(np.hstack(values)).max(axis=1).tolist()
        scales = scales or (0.3 * likely_sizes(self.work, self.state, self.instants, self.pulses)).tolist()
        self.course = Course(self.instants[:1], scales, [0.0] * len(scales), peaks, self.span)

    def export(self) -> State:
        assert self.last is not None
        parts = {"course": asdict(self.course), "state": self.state.export(), "last": self.last.export()}
        return parts | {"pieces": self.work.export(), "factors": self.work.export_factors()}

    @property
    def time(self) -> float:
        return self.course.times[-1]

    @property
    def finished(self) -> bool:
        return self.time >= self.instants[-1]

    def _stretch(self, t: float) -> tuple[float, float]:
        """The instants around a time."""
        i = bisect_right(self.instants, t)
        return self.instants[i - 1], self.instants[i]

    def _window(self) -> float:
        first, last = self._stretch(self.time)
        return min(SETTLING * self.span, (last - first) / 10)

    def _find_jumps(self, t: float) -> None:
        """Of the values at the vertices, which may be there in one stretch and not in another."""
        typical = typical_setting({"t": self._stretch(t)})["t"]
        self.work.move(self.staging.numbers(typical, typical, 1 / self.span))
        self.work.update()

    def _lay_out(self, state: State | None, t: float) -> None:
        self.work = Patchwork(self.staging.problem, self.recipe, state)
        self._find_jumps(t)

    def _thin_out(self) -> None:
        """Pieces cannot merge. So now and then the first ones are halved anew, where u is rough by then."""
        course, last, elapsed = self.course, self.last, self.time - self._stretch(self.time)[0]
        crowded, aged = 0 < CROWDED * course.lean < len(self.work.pieces) - 4, elapsed > AGED * course.laid > 0
        if last is None or course.settling or not (crowded or aged):
            return
        end, sizes = last.mixed(np.eye(STAGES)[:, -1:]), self._sizes()[self.named, None, None]

        def values(points: Tensor) -> np.ndarray:
            return end.plain(points, Order.VALUE).numpy()[self.named] / sizes

        work = Patchwork(self.staging.problem, self.recipe)
        work.partition, waiting = work.partition.copy(), list(work.partition.cycles)
        singular, level = set(work.vertices.crowding), work.first_level
        bar = self.recipe.tolerance ** (11 / self.recipe.size(level).degree) / 30
        while waiting and len(work.partition.cycles) < len(end.bases):
            polygon = work.partition.polygon(cell := waiting.pop(0))
            is_plain = len(polygon) == 4 and singular.isdisjoint(work.partition.cycles[cell])
            if is_plain and (rough := roughness(polygon, values)).max() > bar:
                waiting += set(halve(work, cell, rough)) - {cell}
        work.levels, course.lean, course.laid = dict.fromkeys(work.partition.cycles, level), 0, 0.0
        if len(work.levels) < 0.7 * len(end.bases):
            self.work = work
            self._find_jumps(self.time)

    def _sizes(self, peaks: list[float] | None = None) -> np.ndarray:
        return np.max([self.course.scales, self.course.peaks, peaks or self.course.peaks], axis=0).clip(1e-300)

    def _settle(self) -> None:
        course, window = self.course, self._window()
        course.settling = ceil(-log10(self.recipe.tolerance) / DAMPING)
        course.length = window / course.settling
        course.windows.append([self.time, self.time + window])

    def _enter_stretch(self) -> None:
        self._find_jumps(self.time)
        self.course.laid = 0.0
        self.course.length = min(self.course.length, float(np.ptp(self._stretch(self.time))) / FIRST)
        misses = disagreement(self.work, self.state, self.time, sum(self._stretch(self.time)) / 2)
        if (misses > 10 * max(self.recipe.tolerance, self.course.floor) * self._sizes()).any():
            self.course.disagreements.append(self.time)
            self._settle()

    def _next_end(self) -> float:
        last, course = self._stretch(self.time)[1], self.course
        if course.settling:
            length = (course.windows[-1][1] - self.time) / course.settling
            length = length if length < 1.01 * course.length else course.length
        else:
            count = ceil((last - self.time) / course.length / 1.05)
            length = (last - self.time) / count if count <= 3 else course.length
        end = self.time + self.pulses.longest(self.time, length, np.append(0, self.scheme.nodes))
        return last if end > last - 1e-6 * length else end

    def _guess(self, length: float) -> Trail:
        if (
            self.last is None
            or self.time in self.instants
            or (self.course.windows and self.time <= self.course.windows[-1][1] * (1 + 1e-12))
        ):
            return self.state.mixed(np.array([np.ones(STAGES), length * self.scheme.nodes * (self.staging.order - 1)]))
        ahead = 1 + self.scheme.nodes * length / (self.time - self.course.times[-2])
        return Trail.of(self.staging, self.last).mixed(self.scheme.shares(ahead, STAGES - 3))

    def _refined(self, found: Round, tolerance: float, earlier: list[float], deadline: float) -> bool:
        """Unless that has stopped helping in this step, or would pass a cap."""
        course, work = self.course, self.work
        patience = 2 if found.relative < 1e-5 else 3 if found.relative < 1e-3 else MOST_REFINEMENTS
        stalled = len(earlier) >= patience and found.relative > earlier[-patience] / 2
        if clock.perf_counter() > deadline:
            course.capped = "more pieces would pass optimizer.max_seconds"
        elif 3 * sum(piece.megabytes for piece in work.pieces) > self.recipe.optimizer.memory:
            course.capped = "more pieces would pass optimizer.max_megabytes"
        elif not stalled and len(earlier) < MOST_REFINEMENTS and refine_towards(work, found, tolerance):
            earlier.append(found.relative)
            work.update()
            return True
        course.floor = found.relative
        return False

    def _shorten(self, length: float, late: float, refusals: list[tuple[float, float]]) -> None:
        """At the start of a stretch, an error that hardly falls with the step shows that u is not smooth there."""
        order, tolerance = float(STAGES), self.recipe.tolerance / 2
        if refusals and self.time in self.instants:
            order = float(np.clip(log(refusals[-1][1] / late) / log(refusals[-1][0] / length), 0.01, STAGES))
        refusals.append((length, late))
        needed = CAUTION * length * (tolerance / late) ** (1 / order)
        self.course.length = max(needed, length / (30 if order < 3 else 5))
        least = 1e-8 * self.span if self.problem.height else self._window() / 20
        if self.time in self.instants and len(refusals) > 1 and needed < least:
            self._settle()

    def advance(self) -> str | None:
        """Takes one step. Returns why there is none, if there is none."""
        course, started, tolerance = self.course, clock.perf_counter(), self.recipe.tolerance / 2
        deadline = started + self.recipe.optimizer.seconds - course.seconds
        self._thin_out()
        if self.time in self.instants:
            self._enter_stretch()
        refinements: list[float] = []
        refusals: list[tuple[float, float]] = []
        while (length := (end := self._next_end()) - self.time) > SHORTEST * self.span or end in self.instants:
            least, most = SHARES[self.staging.order]
            share = min(max(3 * length / self.span, least), most)
            span, accuracy = (self.time, end), max(tolerance * share * self._leniency(end) ** 0.5, 1e-13)
            step = take_step(self.work, self.scheme, self.state, self._guess(length), span, self._sizes(), accuracy)
            found = step and judge_in_space(self.work, step, span, end - self._stretch(self.time)[0])
            if step is None or found is None or found.fault:
                course.length = length / 3
                if length <= SHORTEST * self.span:
                    break
                continue
            sizes = self._sizes(np.maximum(found.peaks, step.peaks).tolist())[self.named]
            in_space = np.array(found.estimates or [found.estimate])
            jumps = [jump * (order > 0) for jump, order in zip(step.jumps, self.staging.time.orders, strict=True)]
            in_time = np.maximum(step.tails[self.named], np.array(jumps)[self.named] - 3 * in_space)
            found = replace(found, relative=float((in_space / sizes).max()))
            late = 0.0 if course.settling else float((in_time / sizes).max())
            allowed = max(tolerance * self._leniency(end), 2 * course.floor)
            if found.relative > max(allowed, late / 30) and self._refined(found, allowed, refinements, deadline):
                continue
            if step.miss > max(10 * accuracy, found.relative / 10):
                course.length = length / 2
                continue
            if late > max(tolerance, course.floor / 3):
                self._shorten(length, late, refusals)
                continue
            self._accept(step, found, end, in_space + in_time, max(tolerance, course.floor / 3) / max(late, 1e-300))
            course.seconds += clock.perf_counter() - started
            return self._blow_up()
        return f"no step succeeds from t = {self.time:.9g}, where u may blow up or leave the domain of a formula"

    def _leniency(self, end: float) -> float:
        """Early in a window, errors in space have time to fade."""
        first, last = self.course.windows[-1] if self.course.settling else (self.time, end)
        return float(((last - first) / (end - first)) ** 4)

    def _accept(self, step: Step, found: Round, end: float, errors: np.ndarray, room: float) -> None:
        course, length, start = self.course, end - self.time, self._stretch(self.time)[0]
        self.shelf.put(step_name(self.name, len(course.stamps)), step.stages.export())
        if not course.settling:
            course.errors[self.named] = np.maximum(course.errors[self.named], errors).tolist()
            course.peaks = np.maximum(course.peaks, step.peaks).tolist()
            factor = min(CAUTION * room ** (1 / STAGES), GROWTH)
            course.length = length * factor if not CAUTION < factor < WORTHWHILE else length
        elif end >= course.windows[-1][1] - 1e-6 * length:
            course.settling, course.windows[-1][1] = 0, end
        else:
            course.settling = max(course.settling - 1, 1)
        course.peaks = np.maximum(course.peaks, found.peaks).tolist()
        course.times.append(end)
        course.stamps.append(stamp_of(step.stages))
        course.lean, course.loss = course.lean or (0 if course.settling else len(self.work.pieces)), found.loss
        course.laid, course.floor = course.laid or (0 if course.settling else end - start), 0.8 * course.floor
        self.state, self.last = (
            step.end.mixed(np.eye(self.staging.order + 1, 2) * [1, self.staging.order - 1]),
            step.stages,
        )

    def _blow_up(self) -> str | None:
        """u has grown manyfold, and would again within a tiny part of the time that has passed."""
        history, elapsed = self.course.growth, self.time - self.instants[0]
        doubled = 2 * history[-1][1] if history else max(self.course.scales)
        if (peak := max(self.course.peaks[self.named])) > doubled:
            history[:] = [*history[-DOUBLINGS:], [self.time, peak]]
            waits = np.diff([t for t, _ in history])
            if len(waits) == DOUBLINGS and (np.diff(waits) < 0).all() and waits[-1] < 1e-3 * elapsed:
                return f"the solution blows up: it reaches {peak:.3g} at t = {self.time:.9g}, and is kept until then"
        return None

    def evolution(self) -> Evolution:
        course = self.course
        return Evolution(
            self.problem,
            self.recipe,
            self.shelf,
            self.name,
            list(course.times),
            list(course.stamps),
            self.unknowns,
            list(course.peaks),
        )
