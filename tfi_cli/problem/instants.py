"""The times at which a problem's formulas switch, and the pulses that a step could pass over."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, Function

from tfi_cli.errors import InputError
from tfi_cli.formula.bounds import Enclosure
from tfi_cli.formula.regions import Pick
from tfi_cli.formula.switches import SWITCHES, margin, sign_changes
from tfi_cli.formula.symbols import EVERY, IN_TIME, SOME_STATE, T, X, Y
from tfi_cli.problem.time import Time

MOST_INSTANTS = 20_000
UNSEEN = 0.3  # of its whole range: how far a formula may stray between two nodes
SHORTEST = 1e-9  # of the span: what is briefer is not looked for


def switches_in_time(time: Time) -> list[Expr]:
    """Those that t decides, without the fields."""
    found = {switch for formula in time.formulas for switch in formula.atoms(*SWITCHES)}
    return sorted((own for own in found if margin(own).has(T) and not margin(own).has(*EVERY, *IN_TIME)), key=str)


def instants(time: Time) -> list[float]:
    """From the start to the end. Each is the roundest number that rounding allows, as 0.3 for where(t < 0.3, ...)."""

    def path(s: np.ndarray) -> np.ndarray:
        return np.stack([time.start + s * time.span, 0 * s], axis=-1)

    found, blur = [time.start], 4e-15 * max(abs(time.start), abs(time.end))
    places = [s for own in switches_in_time(time) for s in sign_changes(margin(own).xreplace({T: X}), path)]
    if len(places) > MOST_INSTANTS:
        raise InputError(
            f"time.end: the formulas switch {len(places):,} times. Keep to {MOST_INSTANTS:,}, or smooth them."
        )
    for t in sorted(time.start + float(s) * time.span for s in places):
        t = next((near for digits in range(1, 15) if abs((near := float(f"{t:.{digits}g}")) - t) <= blur), t)
        found += [t] * (found[-1] + 100 * blur < t < time.end - 100 * blur)
    return [*found, time.end]


def _can_peak(part: Expr) -> bool:
    gentle = isinstance(part, (sympy.sin, sympy.cos, Pick, *SWITCHES)) or (part.is_Pow and part.exp in range(8))
    return part.has(T) and not (gentle or part.has(*SWITCHES)) and (isinstance(part, Function) or part.is_Pow)


@dataclass(frozen=True, eq=False)
class Pulses:
    """The parts of the formulas that can rise and fall between two samples, bounded over the `box` (2, 2)."""

    time: Time
    box: np.ndarray

    def _bounds(self, part: Expr, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        known = {symbol: (np.float64(1), np.float64(1)) for symbol in part.free_symbols}
        known |= {X: tuple(self.box[:, 0]), Y: tuple(self.box[:, 1]), T: (first, last)}
        return np.array(np.broadcast_arrays(*Enclosure(known)(part), first)[:2])

    @cached_property
    def ranges(self) -> dict[Expr, float]:
        formulas = (formula.xreplace(SOME_STATE) for formula in self.time.formulas)
        parts = dict.fromkeys(part for own in formulas for part in sympy.preorder_traversal(own) if _can_peak(part))
        t = np.linspace(self.time.start, self.time.end, 4097)
        found = {part: self._bounds(part, t[:-1], t[1:]) for part in parts}
        return {part: float(np.ptp(own[np.isfinite(own)])) for part, own in found.items() if np.isfinite(own).any()}

    def longest(self, start: float, length: float, nodes: np.ndarray) -> float:
        """The longest step, up to this length, whose `nodes` from 0 to 1 see all that happens in it."""
        while self.ranges and length > SHORTEST * self.time.span:
            t, unseen = start + length * nodes, np.zeros(len(nodes) - 1, bool)
            for part, size in self.ranges.items():
                (low, high), (least, most) = self._bounds(part, t[:-1], t[1:]), self._bounds(part, t, t)
                with np.errstate(invalid="ignore"):
                    beyond = np.maximum(high - np.maximum(most[:-1], most[1:]), np.minimum(least[:-1], least[1:]) - low)
                unseen |= beyond > UNSEEN * size + 1e-12 * np.abs(most).max()
            if not unseen.any():
                break
            length *= max(float(nodes[unseen.argmax()]), float(nodes[1]) / 2)
        return length
