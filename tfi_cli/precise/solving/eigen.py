"""One round for an eigenproblem: block Arnoldi on the inverse of the operator, shifted below its spectrum."""

from math import ceil, floor, inf, log2

import numpy as np
import torch
from torch import Tensor

from tfi_cli.formula.symbols import EIGENVALUE
from tfi_cli.jet import Order
from tfi_cli.precise.judging.estimate import field_errors
from tfi_cli.precise.judging.residuals import SAFETY, Residuals, fresh_residuals
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.pieces.rows import Linearised, Rows
from tfi_cli.precise.refining.growth import Round
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.newton import EXACT, first_jets, linearised
from tfi_cli.problem.coupling import orders_in
from tfi_cli.problem.units import Gauge, by_order

SPARE_MODES = 4  # so that the last one wanted does not split a cluster
DEPTH, RESTARTS, SHIFTS = 12, 8, 5  # at most: blocks in Arnoldi's basis, its restarts, and factorisations
BLIND = 0.05  # a well in the plane needs a strength of about 1 to hold a mode that is small for its surroundings


def _of_one(rows: Rows, work: Patchwork) -> Linearised:
    """The rows about fields that are all 1, whose slope by the eigenvalue is then the mass."""
    one = torch.zeros(work.equations.count * work.equations.order, len(rows), dtype=torch.float64)
    one[:: work.equations.order] = 1
    return rows.linearise(one, work.numbers)


def _carriers(work: Patchwork) -> dict[int, int]:
    """For each equation that holds the eigenvalue, the field that it multiplies."""
    masses = [orders_in(equation.diff(EIGENVALUE), work.equations.count) for equation in work.equations.inside]
    return {i: int(own.argmax()) for i, own in enumerate(masses) if own.max() >= 0}


def _system_floor(work: Patchwork) -> tuple[float, float]:
    """As `_floor`, with Gershgorin's bound for the potential. A slender body's modes lie far below the unit."""
    count, order, carriers = work.equations.count, work.equations.order, _carriers(work)
    wavenumber, potential, unit = 1 / work.equations.problem.domain.diameter, 0.0, inf
    for piece in work.pieces:
        form = _of_one(piece.rows, work)
        mix = form.mix[:, : piece.rows.inner].numpy().reshape(count, order, count, -1).copy()
        masses = -form.by_numbers[0, : piece.rows.inner].numpy().reshape(count, -1)
        for i, j in carriers.items():
            mix[j, 0, i] += float(work.numbers[0]) * masses[i]
        slopes = by_order(mix).mean(axis=3).transpose(2, 0, 1)
        sizes = Gauge.of(work.equations.problem.coupling, slopes[None], wavenumber).units
        for i, j in carriers.items():
            others = np.abs(mix[[k for k in carriers.values() if k != j], 0, i]).sum(axis=0)
            potential = min(potential, float((mix[j, 0, i] / masses[i] - others / np.abs(masses[i])).min()))
            unit = min(
                unit, sizes @ slopes[i, :, 1:] @ [wavenumber, wavenumber**2] / sizes[j] / np.abs(masses[i]).mean()
            )
    step = 2.0 ** ceil(log2(max(unit / 64, -potential / 8)))
    return step * (floor(potential / step) - 1), unit / 64


def _floor(work: Patchwork) -> tuple[float, float]:
    """A number below all eigenvalues, and the least that one of them is likely to be above the lowest potential."""
    if work.equations.problem.system:
        return _system_floor(work)
    potential = unit = inf
    for piece in work.pieces:
        form, inner = _of_one(piece.rows, work), slice(0, piece.rows.inner)
        mass = -form.by_numbers[0, inner]
        potential = min(potential, float((form.mix[0, inner] / mass).min() + work.numbers[0]))
        unit = min(unit, float((form.mix[3, inner] / mass).abs().median()) / work.equations.problem.domain.diameter**2)
    # Coarsely rounded, so that the factors outlast a refinement.
    step = 2.0 ** ceil(log2(max(unit, abs(potential) / 8 if potential < 0 else potential / 1e6)))
    return step * (floor(potential / step + 1e-3) - 1), unit


class _Inverse:
    """v -> u with (A - shift m) u = m v. Vectors hold values at the inner points, times the roots of their masses."""

    def __init__(self, work: Patchwork) -> None:
        jets, self.pieces = first_jets(work, None), work.pieces
        self.operator = work.operator(jets, [form.mix for form in linearised(work, jets)], EXACT)
        self.loads = [-_of_one(piece.rows, work).by_numbers[0] for piece in work.pieces]
        triples = zip(self.pieces, self.loads, self.operator.factors, strict=True)
        self.roots = [
            (load * torch.from_numpy(f.scales.flows)).abs()[: p.rows.inner, None].sqrt() for p, load, f in triples
        ]
        self.picks = torch.zeros(work.equations.count, work.equations.count, dtype=torch.float64)
        self.picks[list(_carriers(work).values()), list(_carriers(work))] = 1
        self.values = [
            piece.basis.columns(piece.rows.points[: len(root)], self.spread(root) * root.T, fields=len(self.picks)).T
            for piece, root in zip(self.pieces, self.roots, strict=True)
        ]

    def spread(self, root: Tensor) -> Tensor:
        """(fields, inner): which field each row's mass multiplies."""
        return self.picks.repeat_interleave(len(root) // len(self.picks), dim=1)

    def weights(self, vectors: Tensor) -> list[Tensor]:
        loads = []
        for load, root, part in zip(self.loads, self.roots, vectors.split(list(map(len, self.roots))), strict=True):
            values = torch.where(root > 0, part / root, 0)
            loads.append(load[:, None] * torch.nn.functional.pad(values, (0, 0, 0, len(load) - len(root))))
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


def _arnoldi(inverse: _Inverse, block: Tensor, wanted: int, accuracy: float) -> tuple[Tensor, Tensor, float]:
    """The largest eigenvalues of the inverse, their vectors, and how far those are from converged.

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
    return values, block, misses[-1]


def _first_block(inverse: _Inverse, start: Pieces | None, size: int) -> Tensor:
    roots = torch.cat(inverse.roots)
    block = roots * torch.randn(len(roots), size, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    if start is not None:
        known = []
        for piece, root in zip(inverse.pieces, inverse.roots, strict=True):
            values = start.within(start.cell_at(piece.polygon.centre), piece.rows.points[: len(root)], Order.VALUE)
            known.append((values * inverse.spread(root)[:, None]).sum(0).T)
        block[:, : len(start.eigenvalues)] = roots * torch.cat(known)
    return block


def _lowest(work: Patchwork, start: Pieces | None, shift: float, accuracy: float) -> tuple[list[Tensor], Tensor, float]:
    """The weights of the modes, normalised if all were found; the eigenvalues, with spare ones; and the last miss."""
    wanted, block = work.equations.problem.modes or 1, None
    for _ in range(SHIFTS):
        work.numbers = work.numbers.new_tensor([shift])
        even = torch.cat((inverse := _Inverse(work)).roots)
        block = _first_block(inverse, start, min(wanted + SPARE_MODES, len(even) // 2)) if block is None else block
        values, vectors, miss = _arnoldi(inverse, block, wanted, accuracy)
        # Far below a cluster of eigenvalues, as under a deep well, the inverse cannot tell them apart.
        if miss <= 100 * accuracy or values[-1] < 0.8 * values[0]:
            break
        shift, block = shift + 0.9 / float(values[0]), vectors
    weights, eigenvalues = inverse.weights(vectors[:, :wanted]), 1 / values + work.numbers[0]
    if len(values) < wanted:
        return weights, eigenvalues, miss
    found = inverse.vectors(weights)
    signs = (plain := torch.where(even > 0, found / even, 0)).gather(0, plain.abs().argmax(0, keepdim=True)).sign()
    return [own * signs / found.norm(dim=0) for own in weights], eigenvalues, miss


def _of_a_system(work: Patchwork, solution: Pieces, residuals: Residuals, miss: float) -> Round:
    """The modes themselves meet the tolerance."""
    own, named = field_errors(work, residuals), len(work.equations.problem.fields)
    relative, peak = float(own.local.max()) + miss + 1e-14, float(own.peaks[:named].max())
    work.peaks = np.where(own.counted.any(axis=0), own.peaks.max(axis=1) / peak, inf)
    return Round(solution, own.local.max(axis=(1, 2)), solution.eigenvalues[0], relative * peak, relative)


def _of_one_field(work: Patchwork, solution: Pieces, residuals: Residuals, least: float) -> Round:
    """An eigenvalue is off by the work that the residuals do on its mode, and counts as at least `least`."""
    errors = SAFETY * residuals.errors[:, 0] / residuals.peaks
    shares = 2 * residuals.works / np.maximum(np.abs(solution.eigenvalues), least)
    relative = float((shares.sum(axis=0) + 10 * errors.max(axis=0) ** 2).max()) + 1e-14
    blame = (shares.sum(axis=0) * shares / shares.max(axis=0).clip(1e-300) + 10 * errors**2).max(axis=1)
    if (unseen := _unseen_wells(work, solution.eigenvalues[-1])).max() > BLIND:
        relative, blame = max(relative, float(unseen.max())), np.maximum(blame, unseen * (unseen > BLIND))
    return Round(solution, blame, solution.eigenvalues[0], float((10 * SAFETY * residuals.errors).max()), relative)


def modes(work: Patchwork, start: Pieces | None, tolerance: float) -> Round:
    wanted, (shift, unit) = work.equations.problem.modes or 1, _floor(work)
    weights, eigenvalues, miss = _lowest(work, start, shift, max(tolerance**0.75 / 10, 1e-11))
    solution = Pieces.of(work, weights, eigenvalues[:wanted].tolist())
    if len(eigenvalues) < wanted:
        return Round(solution, np.ones(len(weights)), inf, inf, inf)
    with np.errstate(all="ignore"):
        residuals = fresh_residuals(work, weights, eigenvalues[None, :wanted, None])
    if work.equations.problem.system:
        return _of_a_system(work, solution, residuals, miss)
    beyond = float(eigenvalues[wanted] - work.numbers[0]) if len(eigenvalues) > wanted else 0
    return _of_one_field(work, solution, residuals, max(unit, beyond / 100))


def _unseen_wells(work: Patchwork, highest: float) -> np.ndarray:
    """For each piece, how much more room for modes below the `highest` its fresh points find than its own.

    A well or a weight that the points miss can hold a mode of its own, in a place where the modes found are all 0.
    """
    found = []
    for piece in work.pieces:
        rooms = []
        for rows in (piece.rows, piece.fresh(work.partition, work.numbers, set())):
            form, inner = _of_one(rows, work), slice(0, rows.inner)
            pull = (form.mix[0] + (highest - work.numbers[0]) * form.by_numbers[0])[inner] / form.mix[3, inner]
            rooms.append(pull.clamp(min=0).numpy() @ rows.measure[inner])
        found.append(max(0.0, rooms[1] - 3 * rooms[0]))  # fresh points count a small feature twice
    return np.array(found)
