"""One round for an eigenproblem: block Arnoldi on the inverse of the operator, shifted below its spectrum."""

from math import inf

import numpy as np
import torch
from torch import Tensor

from tfi_cli.jet import Order
from tfi_cli.precise.growth import Round
from tfi_cli.precise.newton import EXACT, first_jets, linearised
from tfi_cli.precise.patchwork import Patchwork
from tfi_cli.precise.residuals import SAFETY, fresh_residuals
from tfi_cli.precise.solution import Pieces
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import linear_parts, sampled

SPARE_MODES = 4
DEPTH, RESTARTS = 12, 8
BLIND = 1e-3  # pieces that follow the response to an even load no better than this may hide a mode


def _shift(problem: Problem) -> tuple[float, float]:
    """A number below all eigenvalues, and one that is about as large as the lowest is above it."""
    parts = linear_parts(problem)
    assert parts is not None
    xx, yy, c, m = sampled(problem, *parts.conductivity[::2], parts.reaction, parts.mass)
    unit = float((xx + yy).min() / m.max()) / problem.domain.diameter**2
    return float((c / m).min()) - unit, unit


class _Inverse:
    """v -> u with (A - shift m) u = m v. Vectors hold values at the inner points, times the roots of their masses."""

    def __init__(self, work: Patchwork) -> None:
        jets, self.pieces = first_jets(work, None), work.pieces
        self.operator = work.operator(jets, [form.mix for form in linearised(work, jets)], EXACT)
        self.loads = [
            -form.by_numbers[0] for form in linearised(work, [u + (torch.arange(len(u)) == 0)[:, None] for u in jets])
        ]
        triples = zip(self.pieces, self.loads, self.operator.factors, strict=True)
        self.roots = [
            (load * torch.from_numpy(f.scales.flows)).abs()[: p.rows.inner, None].sqrt() for p, load, f in triples
        ]
        self.values = [
            piece.basis.columns(piece.rows.points[: len(root)], root.T).T
            for piece, root in zip(self.pieces, self.roots, strict=True)
        ]

    def weights(self, vectors: Tensor) -> list[Tensor]:
        loads = []
        for load, root, part in zip(self.loads, self.roots, vectors.split(list(map(len, self.roots))), strict=True):
            loads.append(load[:, None] * torch.nn.functional.pad(part / root, (0, 0, 0, len(load) - len(root))))
        return self.operator.solve(loads)

    def vectors(self, weights: list[Tensor]) -> Tensor:
        return torch.cat([values @ own for values, own in zip(self.values, weights, strict=True)])


def _ritz(projected: Tensor, size: int, wanted: int) -> tuple[Tensor, Tensor]:
    """The largest eigenvalues, and orthonormal vectors. The inverse is symmetric only for what the pieces resolve."""
    values, vectors = torch.linalg.eig(projected)
    order = values.real.argsort(descending=True, stable=True)[:size]
    values, vectors = values.real[order], torch.linalg.qr((vectors.real + vectors.imag)[:, order]).Q
    own = vectors[:, :wanted].T @ projected @ vectors[:, :wanted]
    values[:wanted], turn = (part.flip(-1) for part in torch.linalg.eigh((own + own.T) / 2))
    vectors[:, :wanted] = vectors[:, :wanted] @ turn
    return values, vectors


def _arnoldi(inverse: _Inverse, block: Tensor, wanted: int, accuracy: float) -> tuple[Tensor, Tensor]:
    """The largest eigenvalues of the inverse, and their vectors.

    The inverse of a rough vector carries much rounding, so a pass counts only if it began near its end.
    """
    size = block.shape[1]
    for _ in range(RESTARTS):
        basis, images, misses = block[:, :0], block[:, :0], []
        for _ in range(max(1, min(DEPTH, len(block) // size - 1))):
            for _ in range(2):
                block = torch.linalg.qr(block - basis @ (basis.T @ block)).Q
            basis, block = torch.cat([basis, block], dim=1), inverse.vectors(inverse.weights(block))
            images = torch.cat([images, block], dim=1)
            values, mixtures = _ritz(projected := basis.T @ images, size, wanted)
            outside = images @ mixtures[:, :wanted] - basis @ (projected @ mixtures[:, :wanted])
            misses.append(float((outside.norm(dim=0) / values[:wanted].abs()).max()))
            if misses[-1] <= max(accuracy, 1e-5 * misses[0]):
                break
        block = images @ mixtures / values
        if misses[-1] <= accuracy or misses[-1] > misses[0] / 3:
            break
    return values, block


def _first_block(inverse: _Inverse, start: Pieces | None, size: int) -> Tensor:
    roots = torch.cat(inverse.roots)
    block = roots * torch.randn(len(roots), size, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    if start is not None:
        known = [
            start.within(start.cell_at(p.polygon.centre), p.rows.points[: p.rows.inner], Order.VALUE)[0].T
            for p in inverse.pieces
        ]
        block[:, : len(start.eigenvalues)] = roots * torch.cat(known)
    return block


def modes(work: Patchwork, start: Pieces | None, tolerance: float) -> Round:
    """An eigenvalue is off by the work that the residuals do on its mode, to first order."""
    problem = work.equations.problem
    wanted, (shift, unit) = problem.modes or 1, _shift(problem)
    work.numbers = work.numbers.new_tensor([shift])
    inverse = _Inverse(work)
    even = torch.cat(inverse.roots)
    block = _first_block(inverse, start, min(wanted + SPARE_MODES, len(even) // 2))
    values, vectors = _arnoldi(inverse, block, wanted, max(tolerance**0.75 / 10, 1e-11))
    if len(values) < wanted:
        weights = inverse.weights(vectors)
        return Round(Pieces.of(work, weights, (1 / values + shift).tolist()), np.ones(len(weights)), inf, inf, inf)
    weights = inverse.weights(vectors[:, :wanted])
    found = inverse.vectors(weights)
    signs = (found / even).gather(0, (found / even).abs().argmax(0, keepdim=True)).sign()
    weights, eigenvalues = [own * signs / found.norm(dim=0) for own in weights], 1 / values + shift

    with np.errstate(all="ignore"):
        residuals = fresh_residuals(work, weights, eigenvalues[None, :wanted, None])
    sizes = np.maximum(
        eigenvalues[:wanted].abs().numpy(),
        max(unit, float(eigenvalues[wanted] - shift) / 100 if len(values) > wanted else 0),
    )
    errors = SAFETY * residuals.errors / residuals.peaks
    shares = 2 * residuals.works / sizes
    relative = float((shares.sum(axis=0) + 10 * errors.max(axis=0) ** 2).max()) + 1e-14
    blame = (shares.sum(axis=0) * shares / shares.max(axis=0).clip(1e-300) + 10 * errors**2).max(axis=1)
    if (unseen := _unseen_mass(work)).max() > BLIND:
        relative, blame = max(relative, float(unseen.max())), np.maximum(blame, unseen * (unseen > BLIND))
    estimate = float((10 * SAFETY * residuals.errors).max())
    return Round(
        Pieces.of(work, weights, eigenvalues[:wanted].tolist()), blame, float(eigenvalues[0]), estimate, relative
    )


def _unseen_mass(work: Patchwork) -> np.ndarray:
    """For each piece, how differently its own points and fresh ones add up the terms in u, against its stiffness.

    A well or a weight that the points miss can hold a mode of its own, in a place where the modes found are all 0.
    """
    found = []
    for piece in work.pieces:
        totals = []
        for rows in (piece.rows, piece.fresh(work.partition, work.numbers, set())):
            one = torch.zeros(work.equations.order, len(rows), dtype=torch.float64)
            one[0] = 1
            form, inner = rows.linearise(one, work.numbers), slice(0, rows.inner)
            stiffness = form.mix[3, inner].abs().numpy()
            totals.append(form.mix[0, inner].numpy() / stiffness @ rows.measure[inner])
        found.append(abs(totals[0] - totals[1]) / (100 + abs(totals[0])))
    return np.array(found)
