"""`tfi show`."""

import re
import sys
from argparse import Namespace
from pathlib import Path

from sympy import Expr, Symbol, symbols

from tfi_cli.cli.run import composer_for, words_for
from tfi_cli.config.shapes import regions_of
from tfi_cli.config.text import items
from tfi_cli.formula.fields import field_words, renamed, spoken
from tfi_cli.formula.regions import Pick
from tfi_cli.formula.symbols import FIELDS, NORMAL
from tfi_cli.job.execute import default_parent
from tfi_cli.job.pictures import of_problem
from tfi_cli.job.plan import Plan
from tfi_cli.problem.conditions import Condition, Periodic, Value, formulas_of
from tfi_cli.problem.signs import slipped_signs
from tfi_cli.runs.atomic import write
from tfi_cli.runs.folder import new_directory, require_empty

MOST_EDGES = 64


def _rounded(formula: str) -> str:
    return re.sub(r"\d+\.\d+(e[-+]?\d+)?", lambda number: f"{float(number[0]):.6g}", formula)


def _written(formula: Expr, fields: tuple[str, ...]) -> str:
    words = {symbol: Symbol(name) for name, symbol in field_words(fields, timed=True).items()}
    words |= {own.value: Symbol("auxiliary") for own in FIELDS[len(fields) :]}
    for pick in formula.atoms(Pick):
        words[pick] = Symbol(f"[{' or '.join(map(str, dict.fromkeys(pick.args[1:])))}]")
    return _rounded(str(formula.xreplace(words | dict(zip(NORMAL, symbols("n_x n_y"), strict=True)))))


def _condition(condition: Condition, fields: tuple[str, ...]) -> str:
    if isinstance(condition, Periodic):
        return "periodic"
    if isinstance(condition, Value):
        return f"u = {_written(condition.formula, fields)}"
    return (
        ", ".join(f"{_written(own, fields)} = 0" for own in formulas_of(condition))
        or "u = a spline through the samples"
    )


def main(arguments: Namespace) -> int:
    plan = Plan.of(composer_for(arguments).compose(words_for(arguments)))
    pictures = list(of_problem(plan))
    path = new_directory(plan.settings.output_dir, Path("runs/show") / default_parent(plan).name)
    if not plan.settings.overwrite:
        require_empty(path, "Choose a new folder, or set overwrite=true.")
    problem, pde, field = plan.problem, plan.settings.pde, spoken(plan.problem.fields)
    print(f"{plan.settings.name}: {pde.equation or pde.energy or '; '.join(items(pde.equations))}")
    if problem.units:
        print(f"  drawn in {problem.units}; nothing is converted")
    edges = list(zip(problem.labels, problem.vertices, (problem.time or problem).conditions, strict=True))
    for edge in (3, 1) if problem.height else ():
        label, (x, _), condition = edges[edge]
        print(f"  end {label}, at x = {_rounded(str(x))}: {renamed(_condition(condition, problem.fields), field)}")
    for edge, (label, vertex, condition) in enumerate([] if problem.height else edges[:MOST_EDGES]):
        corner = ", ".join(f"{float(part):.6g}" if part.is_Number else str(part) for part in vertex)
        names = "".join(
            f" ({name})" for name, own in problem.names.items() if edge in own and name not in problem.holes
        )
        curved = ", curved" * (edge in problem.at(problem.typical_setting()).domain.curves)
        print(
            f"  edge {label}{names}{curved}, from ({corner}): {renamed(_condition(condition, problem.fields), field)}"
        )
    if len(edges) > MOST_EDGES:
        print(f"  and {len(edges) - MOST_EDGES:,} more edges")
    for name, region in regions_of(plan.settings.geometry).items():
        constants = ", ".join(f"{key} = {value}" for key, value in region.constants.items())
        print(f"  region {name}: {constants or 'no constants'}")
    for warning in [*problem.warnings, *slipped_signs(problem)]:
        print(f"warning: {renamed(warning, field)}", file=sys.stderr)
    for name, png in pictures:
        write(path / f"{name}.png", png)
        print(path / f"{name}.png")
    return 0
