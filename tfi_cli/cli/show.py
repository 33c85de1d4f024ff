"""`tfi show`."""

import re
from argparse import Namespace
from pathlib import Path

from tfi_cli.cli.run import composer_for, words_for
from tfi_cli.job.execute import default_parent
from tfi_cli.job.pictures import of_problem
from tfi_cli.job.plan import Plan
from tfi_cli.problem.conditions import Flux, Value
from tfi_cli.runs.atomic import write
from tfi_cli.runs.folder import new_directory, require_empty


def _rounded(formula: str) -> str:
    return re.sub(r"\d+\.\d+(e[-+]?\d+)?", lambda number: f"{float(number[0]):.6g}", formula)


def main(arguments: Namespace) -> int:
    plan = Plan.of(composer_for(arguments).compose(words_for(arguments)))
    pictures = list(of_problem(plan))
    path = new_directory(plan.settings.output_dir, Path("runs/show") / default_parent(plan).name)
    if not plan.settings.overwrite:
        require_empty(path, "Choose a new folder, or set overwrite=true.")
    problem = plan.problem
    print(f"{plan.settings.name}: {plan.settings.pde.equation or plan.settings.pde.energy}")
    for label, (x, y), condition in zip(problem.labels, problem.vertices, problem.conditions, strict=True):
        formula = (
            _rounded(str(condition.formula)) if isinstance(condition, Value | Flux) else "a spline through the samples"
        )
        corner = ", ".join(f"{float(part):.6g}" if part.is_Number else str(part) for part in (x, y))
        print(
            f"  edge {label}, from ({corner}): "
            + (f"{formula} = 0" if isinstance(condition, Flux) else f"u = {formula}")
        )
    for name, png in pictures:
        write(path / f"{name}.png", png)
        print(path / f"{name}.png")
    return 0
