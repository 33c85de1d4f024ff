"""Whether a solution's unknowns are determined, and whether another solution agrees with them."""

import torch
from torch import Tensor

from tfi_cli.answers.pointwise import stacked
from tfi_cli.geometry.samplers import CornerGauss, sample_cells
from tfi_cli.problem.statement import Setting
from tfi_cli.progress import Solved
from tfi_cli.trial.terms import residual_terms


def sensitivities(model: Solved, setting: Setting) -> list[Tensor]:
    """The derivatives (unknowns, M) of the residual by the unknowns: of the equation, then of each flux condition."""
    member, slopes = model.problem.at(setting).cornered, []
    unknowns = torch.tensor(list(model.unknown_values().values()), dtype=torch.float64)
    for term in residual_terms(member, sample_cells(CornerGauss(400), member.cells.partition.polygons(), 0)):
        u = stacked(model, term.points, term.form.order, setting)[term.form.places(term.form.order)]
        by_unknowns = term.form(u, unknowns, term.table).by_unknowns
        assert by_unknowns is not None
        slopes.append(by_unknowns)
    return slopes


def are_independent(model: Solved) -> bool:
    """False if some change of the unknowns leaves every residual as it is, whatever the data."""
    slopes = torch.cat([part for s in model.problem.test_settings() for part in sensitivities(model, s)], dim=1)
    return bool(torch.linalg.svdvals((slopes / slopes.norm(dim=1, keepdim=True)).nan_to_num(0))[-1] > 1e-11)


def disputed(model: Solved, rival: Solved, share: float) -> list[str]:
    """The unknowns on which two solutions differ by more than `share` of the largest term that an unknown brings.

    Measured so, a coefficient that should be 0 is judged against the others.
    """
    ours, theirs = (torch.tensor(list(m.unknown_values().values()), dtype=torch.float64) for m in (model, rival))
    effects = torch.stack([slopes.abs().mean(1) for slopes in sensitivities(rival, rival.problem.typical_setting())])
    largest = (effects * torch.maximum(ours.abs(), theirs.abs())).amax(1, keepdim=True)
    apart = (effects * (ours - theirs).abs() > share * largest).any(0)
    return [name for name, differs in zip(model.problem.unknowns, apart.tolist(), strict=True) if differs]
