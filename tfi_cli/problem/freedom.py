"""What the equations and conditions leave free, such as a pressure's level or a rigid motion, and what fixes it."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from sympy import Expr

from tfi_cli.formula.program import Program
from tfi_cli.formula.symbols import EIGENVALUE, FIELDS, NORMAL, X, Y
from tfi_cli.geometry.mesh import fans
from tfi_cli.problem.conditions import formulas_of

if TYPE_CHECKING:
    from tfi_cli.problem.statement import Problem

NO_LEVEL = (
    "no constant that is added to u, and no other free motion, meets the constraint. State one such as mean(u) = 0"
)


def tried(formulas: Sequence[Expr], points: np.ndarray, normals: np.ndarray, state: float = 0.37) -> np.ndarray:
    """(len, M), with fields and derivatives that are of no special size, or all 0."""
    symbols = sorted(set().union(*(formula.free_symbols for formula in formulas)) - {X, Y, *NORMAL}, key=str)
    given = torch.tensor([state * (1 + i / 7) for i in range(len(symbols))], dtype=torch.float64)
    program = Program(formulas, [X, Y, *NORMAL, *symbols])
    return torch.stack(program(*torch.tensor(np.hstack([points, normals])).T, *given)).numpy()


def slopes(formula: Expr, count: int, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(fields, 3, M): by the value and the gradient of each."""
    symbols = [symbol for field in FIELDS[:count] for symbol in field[:3]]
    return np.nan_to_num(tried(list(map(formula.diff, symbols)), points, normals)).reshape(count, 3, -1)


def _places(member: "Problem") -> Iterator[tuple[Expr, np.ndarray, np.ndarray]]:
    """Each formula that must vanish, with some of its points and their normals."""
    domain, inside = member.domain, fans(member.cells.partition.polygons(), 30).points
    yield from ((equation, inside, 0 * inside) for equation in member.equations)
    rims: dict[Expr, list[tuple[np.ndarray, np.ndarray]]] = {}
    for edge, condition in enumerate(member.conditions):
        points, normals = domain.rim(edge, np.array([0.13, 0.41, 0.79]))
        for formula in formulas_of(condition):
            rims.setdefault(formula, []).append((points - domain.tolerance * normals, normals))
    for formula, own in rims.items():
        yield formula, *map(np.concatenate, zip(*own, strict=True))  # type: ignore[misc]


def free_motions(member: "Problem") -> np.ndarray:
    """(m, fields, 3): the affine functions a + b (x - x0) + c (y - y0) that can be added to a solution.

    (x0, y0) is the lower left corner of the domain's box. The first of them is as plain as it can be.
    """
    count, (origin, size), rows = len(member.equations), (member.domain.bounds[0], member.domain.diameter), []
    for formula, points, normals in _places(member):
        own, offsets = slopes(formula.xreplace({EIGENVALUE: 1}), count, points, normals), (points - origin).T / size
        rows.append(
            np.concatenate([own[:, :1], own[:, :1] * offsets + own[:, 1:] / size], axis=1).reshape(3 * count, -1).T
        )
    for shift in member.periods.values():
        rows.append(np.kron(np.eye(count), [0, *shift / size]))
    matrix, units = np.concatenate(rows), np.ones(count)
    matrix = matrix[matrix.any(axis=1)]
    for _ in range(20 if len(matrix) else 0):  # fields and formulas have units of their own
        matrix /= np.abs(matrix).max(axis=1, keepdims=True)
        sizes = np.abs(matrix).reshape(len(matrix), count, 3).max(axis=(0, 2))
        units /= (sizes := np.where(sizes > 0, sizes, 1))
        matrix /= np.repeat(sizes, 3)
    _, sizes, axes = np.linalg.svd(np.vstack([matrix, np.zeros((3 * count, 3 * count))]), full_matrices=False)
    free = axes[sizes <= 1e-10 * max(sizes[0], 1e-300)]
    for i in range(len(free)):  # elimination, constants first
        weights = np.abs(free[i:]) * np.tile([10, 1, 1], count)
        row, column = np.unravel_index(weights.argmax(), weights.shape)
        free[[i, i + row]] = free[[i + row, i]]
        free[i] /= free[i, column]
        free -= np.outer(free[:, column] * (np.arange(len(free)) != i), free[i])
    free[np.abs(free) < 1e-9] = 0
    return free.reshape(-1, count, 3) * units[:, None] * [1, 1 / size, 1 / size]


def _amounts(misses: Callable[[np.ndarray], np.ndarray], steps: np.ndarray) -> np.ndarray | None:
    """The amounts of the free motions at which the constraints miss nothing, by Broyden's method.

    `steps` are amounts that change the solution by about its size.
    """
    amounts, first = np.zeros(len(steps)), misses(np.zeros(len(steps)))
    trials = np.transpose([misses(step) for step in np.diag(steps)])
    jacobian, sizes, miss = trials - first[:, None], np.maximum(np.abs(trials).max(axis=1), np.abs(first)), first
    for _ in range(40):
        if not (np.isfinite(jacobian).all() and np.isfinite(miss).all() and sizes.all()):
            return None
        if np.linalg.svd(jacobian / sizes[:, None], compute_uv=False)[-1] <= 1e-9:
            return None
        amounts += (change := -np.linalg.solve(jacobian, miss))
        if np.abs(change).max() <= 1e-11 * max(1, np.abs(amounts).max()):
            return amounts * steps
        if (np.abs(miss := misses(amounts * steps)) <= 1e-14 * sizes).all():
            return amounts * steps
        jacobian += np.outer(miss, change) / (change @ change)
    return None


def meeting_motion(
    problem: "Problem", moved: Callable[[np.ndarray], Any], measure: Callable[..., float], peaks: np.ndarray
) -> np.ndarray | None:
    """The free motion (fields, 3) with which a solution, whose fields have these `peaks`, meets the constraints."""
    motions = problem.freedoms
    extents = np.abs(motions) @ [1, *[problem.domain.diameter] * 2]
    steps = np.where(extents > 0, peaks / extents.clip(1e-300), 0).max(axis=1)

    def misses(amounts: np.ndarray) -> np.ndarray:
        solution = moved(np.tensordot(amounts, motions, 1))
        return np.array([measure(constraint, solution, {}) for constraint in problem.constraints])

    amounts = _amounts(misses, np.where(steps > 0, steps, 1 / extents.max(axis=1)))
    return None if amounts is None else np.tensordot(amounts, motions, 1)
