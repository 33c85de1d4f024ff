"""What the edges leave free, as the level of u or a rigid motion: the balance it needs, and the constraints."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from tfi_cli.errors import InputError
from tfi_cli.formula.measures import At
from tfi_cli.formula.symbols import FIELDS
from tfi_cli.precise.layout.vertices import Vertices
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.newton import first_jets, linearised
from tfi_cli.problem.freedom import meeting_motion
from tfi_cli.problem.statement import Problem

BALANCED = 1e-6  # of all that flows


def imbalance(work: Patchwork, leaks: np.ndarray) -> str | None:
    """The residuals add up to the imbalance, whatever u is. It counts once own and fresh points agree on it."""
    if not work.equations.must_balance:
        return None
    forms = linearised(work, first_jets(work, None))
    pairs = zip(forms, work.pieces, strict=True)
    flows = np.concatenate([form.residuals.numpy() * p.factor.scales.flows for form, p in pairs if p.factor])
    own, total = flows.sum(), np.abs(flows).sum()
    if not abs(fresh := float(leaks.sum())) > max(BALANCED * total, 20 * abs(fresh - own)):
        return None
    excess = "leaves than enters" if fresh > 0 else "enters than leaves"
    return (
        f"the fluxes do not balance the source: {abs(fresh):.4g} more {excess}, of {total:.4g} in all. "
        "There is no steady state: correct them, or give u on an edge"
    )


def check_constraints(member: Problem, vertices: Vertices) -> None:
    """A value that is not judged cannot set the level of all others."""
    for reading in (own for constraint in member.constraints for own in constraint.atoms(At)):
        for point, radius, fields in vertices.left_out if all(own.is_number for own in reading.args[2:]) else ():
            unjudged = reading.formula.has(*(FIELDS[j].value for j in fields))
            if unjudged and np.hypot(*(point - np.array(reading.args[2:], float))) <= radius:
                raise InputError(
                    "constraints: at the vertex ({:.6g}, {:.6g}) that field may be infinite or jump. ".format(*point)
                    + "Take a point away from the vertices, or a mean."
                )


def motion_for(work: Patchwork, solution: Pieces) -> np.ndarray | None:
    """The free motion (fields, 3) that meets the constraints when it is added."""
    assert work.recipe.measure is not None
    peaks = torch.stack([piece.samples(solution.weights[piece.cell]).abs().amax(dim=(1, 2)) for piece in work.pieces])
    measure = partial(work.recipe.measure, tolerance=work.recipe.tolerance / 10)
    return meeting_motion(solution.problem, partial(moved, solution), measure, peaks.amax(0).numpy())


def moved(solution: Pieces, motion: np.ndarray) -> Pieces:
    weights = {cell: own.clone() for cell, own in solution.weights.items()}
    for cell, own in weights.items():
        own[:: len(solution.bases[cell])] += torch.from_numpy(motion[:, :1])
    return replace(solution, weights=weights, tilts=motion[:, 1:].tolist() if motion[:, 1:].any() else [], _glues={})


def levelled(work: Patchwork, solution: Pieces) -> Pieces | None:
    """Where the problem's constraints put it, if it has any."""
    if not len(solution.problem.freedoms):
        return solution
    return None if (motion := motion_for(work, solution)) is None else moved(solution, motion)
