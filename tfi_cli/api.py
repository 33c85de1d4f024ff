"""The Python interface: `solve`, `load` and `trial_function`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from tfi_cli.ambient import plain_torch
from tfi_cli.answers.reading import Reading
from tfi_cli.answers.witnesses import Witnesses
from tfi_cli.config.compose import Composer
from tfi_cli.config.documents import GROUPS, merged
from tfi_cli.config.outputs import read_output, read_pointwise
from tfi_cli.config.overrides import quote
from tfi_cli.config.problem import build_problem
from tfi_cli.config.schema import settings_from
from tfi_cli.errors import InputError, SolveError, brief
from tfi_cli.formula.fields import speaking_of, spoken
from tfi_cli.jet import Order
from tfi_cli.job.execute import reopen, start
from tfi_cli.job.predict import Predictor
from tfi_cli.precise.harmonic import harmonic_coordinates
from tfi_cli.problem.checks import check_smooth_edges
from tfi_cli.problem.conditions import Given
from tfi_cli.progress import Observer, Solved
from tfi_cli.runs.folder import RunFolder
from tfi_cli.trial.functions import needs_harmonic
from tfi_cli.trial.inputs import Inputs
from tfi_cli.trial.standalone import KIND, PolygonTrial

__all__ = ["Solution", "load", "solve", "trial_function"]

Outside = Literal["error", "nan"]


class Solution:
    """u as a function of points (M, 2), with the contents of result.json.

    An array gives an array and a tensor a tensor, in float64 and outside autograd; on MPS, which has no float64, in
    float32. Parameters are keywords, as in `solution(points, p=0.5)`, and `mode` counts from 1.
    """

    def __init__(self, model: Solved, result: dict[str, Any], path: Path | None) -> None:
        self._model = model
        self.path = path
        self.fields: tuple[str, ...] = model.problem.fields
        self.field_errors: dict[str, float] = result.get("field_errors", {})
        self.status: str = result["status"]
        self.reason: str = result["reason"]
        self.warnings: list[str] = result["warnings"]
        self.metrics: dict[str, Any] = result["metrics"]
        self.unknowns: dict[str, float] = result["unknowns"]
        self.uncertainties: dict[str, float | None] = result.get("uncertainties", {})
        self.unknown_errors: dict[str, float] = result.get("unknown_errors", {})
        self.correlations: list[list[Any]] = result.get("correlations", [])
        self.outputs: dict[str, float | None] = result.get("outputs", {})
        self.output_errors: dict[str, float | None] = result.get("output_errors", {})
        self.output_points: dict[str, list[float]] = result.get("output_points", {})
        self.overview: dict[str, Any] = result.get("overview", {})
        self._witnesses = Witnesses(model, result["metrics"].get("relative_estimate"))
        self.eigenvalues: list[float] = result["eigenvalues"]
        self.seconds: dict[str, float] = result["seconds"]

    def __call__(self, points: Any, /, mode: int | None = None, outside: Outside = "error", **parameters: float) -> Any:
        """u, shape (M,); for a system, (M, fields)."""
        values = self._jets(points, Order.VALUE, mode, outside, parameters)
        return values if len(self.fields) > 1 else values[:, 0]

    def gradient(self, points: Any, /, mode: int | None = None, outside: Outside = "error", **parameters: float) -> Any:
        """(u_x, u_y), shape (M, 2); for a system, (M, fields, 2)."""
        jets = self._jets(points, Order.GRADIENT, mode, outside, parameters)
        slopes = jets.reshape(len(jets), len(self.fields), 3)[..., 1 : 1 + len(self._model.problem.axes)]
        return slopes if len(self.fields) > 1 else slopes[:, 0]

    def evaluate(
        self, formula: str, points: Any, /, mode: int | None = None, outside: Outside = "error", **parameters: float
    ) -> Any:
        """A field, a definition or any formula in those, shape (M,)."""
        with speaking_of(spoken(self.fields)):
            formulas = [read_pointwise(self._model.problem, "formula", formula)]
        return self._jets(points, None, mode, outside, parameters, formulas)[:, 0]

    def output(self, formula: str, /, mode: int | None = None, **parameters: float) -> Reading:
        """One more output, with its `value`, `error`, `point` and `fault`."""
        problem = Predictor(self._model, mode).model.problem
        problem.check_setting(parameters)
        with plain_torch(), speaking_of(spoken(self.fields)):
            output = read_output(problem, "formula", formula)
            return self._witnesses.gauge(parameters, (mode or 1) - 1).read(output)

    def _jets(
        self,
        points: Any,
        order: Order | None,
        mode: int | None,
        outside: Outside,
        setting: dict[str, float],
        formulas: Sequence[Any] = (),
    ) -> Any:
        array = np.array(points.detach().cpu().double().numpy() if isinstance(points, Tensor) else points, dtype=float)
        if self._model.problem.height:
            if array.ndim not in (1, 2) or array.size != len(array):
                raise InputError(f"points has the shape {array.shape}. On an interval give (M,), as in [0.25, 0.5].")
            array = np.column_stack([array, 0 * array])
        if array.ndim != 2 or array.shape[1] != 2:
            raise InputError(f"points has the shape {array.shape}. Give (M, 2), as in [[0.5, 0.5]].")
        if outside not in ("error", "nan"):
            raise InputError(f'outside: {brief(outside)} is not allowed. It must be "error" or "nan".')
        with plain_torch():
            predictor = Predictor(self._model, mode, outside == "nan", formulas)
            jets = predictor.jets(array, order, setting, "points[{}]".format)
        if not isinstance(points, Tensor):
            return jets
        return torch.from_numpy(jets.astype(np.float32) if points.device.type == "mps" else jets).to(points.device)

    def __repr__(self) -> str:
        return (
            f"Solution(status={self.status!r}, error_estimate={self.metrics['error_estimate']!r}, path={self.path!r})"
        )


def _plain(value: Any) -> Any:
    """Python's values as a YAML file would hold them. Dotted keys become nested ones, and a class its name."""
    if isinstance(value, Mapping):
        result: dict[str, Any] = {}
        for key, item in value.items():
            head, _, rest = str(key).partition(".")
            item = {"_target_": item} if key in GROUPS and callable(item) else item
            result = merged(result, {head: _plain({rest: item} if rest else item)})
        return result
    if isinstance(value, np.ndarray | np.generic | Tensor):
        return value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(item) for item in value]
    if isinstance(value, PathLike):
        return str(value)
    if callable(value) and "<" not in getattr(value, "__qualname__", "<"):
        return f"{value.__module__}.{value.__qualname__}"
    if not isinstance(value, str | int | float | None):
        raise InputError(
            f"{brief(value)} cannot be part of a config. Use numbers, formulas as text, or a top-level class."
        )
    return value


@plain_torch()
def solve(problem: str | PathLike[str] | Mapping[str, Any], /, **overrides: Any) -> Solution:
    """Solve a bundled experiment, a problem file or a dict of the same form.

    Overrides are those of the command line: `preset="precise"`, `sampler={"delta": 0.01}`. A run folder is written only
    if `output_dir` is given. Bad input raises InputError, and a failed run SolveError.
    """
    given = isinstance(problem, Mapping)
    options = {key: value for key, value in overrides.items() if key in (*GROUPS, "preset") and isinstance(value, str)}
    keywords = _plain({key: value for key, value in overrides.items() if key not in options})
    words = [
        f"{key}={quote(str(value))}" for key, value in (options if given else options | {"experiment": problem}).items()
    ]
    finished = start(
        Composer(experiment=_plain(problem) if given else None, keywords=keywords).compose(words),
        Observer(),
        keep=False,
    )
    if finished.model is None or finished.result["status"] == "failed":
        raise SolveError(" ".join([f"The run failed: {finished.result['reason']}.", *finished.result["warnings"]]))
    return Solution(finished.model, finished.result, finished.path)


@plain_torch()
def load(run: str | PathLike[str], trust: bool = False) -> Solution:
    """Open a run folder, on the CPU. Only with `trust` may its config import classes from outside tfi."""
    folder = RunFolder.open(Path(run))
    return Solution(*reopen(folder, trust), folder.path)


@plain_torch()
def trial_function(network: nn.Module | Callable[[int], nn.Module], vertices: Any, boundary: Any = 0) -> nn.Module:
    """g + N - L[N] as a module from points (..., 2) to u (...), for your own training loop.

    `vertices` may also be a whole geometry section, and `boundary` a whole boundary section. Otherwise that is one
    entry or one for each edge: a number, a formula, or a torch function from points (M, 2) to (M,). An edge with
    `u_n = ...` is left free.

    `network` maps its inputs (M, n) to (M,) or (M, 1). On a polygon they are the coordinates, one for each vertex. A
    function from their number to a network may be given instead, and then gets fewer if there are many vertices.
    """
    entries = list(boundary) if isinstance(boundary, list | tuple) else [boundary]
    texts = [0 if callable(entry) else _plain(entry) for entry in entries]
    section: Any = {"edges": texts} if isinstance(boundary, list | tuple) else {"value": texts[0]}
    section = texts[0] if isinstance(boundary, Mapping) and "file" not in boundary else section
    geometry = _plain(vertices) if isinstance(vertices, Mapping) else {"vertices": _plain(vertices)}
    config = {"geometry": geometry, "boundary": section, "pde": {"equation": "lap(u) = 0"}}
    problem = build_problem(settings_from(config | dict.fromkeys(GROUPS[3:])))
    check_smooth_edges(problem)
    if problem.periods:
        raise InputError("boundary: a trial function takes no periodic edges. Give them other conditions.")
    listed = isinstance(boundary, list | tuple)
    functions = [entries[int(label) - 1] if listed else boundary for label in problem.labels]
    if any(map(callable, entries)) and len(entries) > len(functions):
        raise InputError(
            "vertices: one lies in the middle of a straight side. Remove it, and give that side one function."
        )
    conditions = [Given(f) if callable(f) else c for f, c in zip(functions, problem.conditions, strict=True)]
    problem = replace(problem, conditions=tuple(conditions))
    harmonic = harmonic_coordinates(problem) if needs_harmonic(problem, KIND) else None
    if isinstance(network, nn.Module):
        return PolygonTrial(problem, network, harmonic, "all")
    return PolygonTrial(problem, network(len(Inputs.of(problem.cornered.shape, "auto"))), harmonic, "auto")
