"""The precise recipe for a family: solve at Chebyshev values of the parameters, and add values until they suffice."""

import time
from dataclasses import replace
from math import log, pi, prod

import numpy as np

from tfi_cli.precise.families.family import Family
from tfi_cli.precise.families.interpolation import formula_errors, series_errors
from tfi_cli.precise.refining.growth import CONVERGED, STALLED, grow
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.forward import forward
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, Record, State
from tfi_cli.trial.parameters import node_settings


def solve_family(problem: Problem, recipe: Precise, observer: Observer, state: State | None) -> Outcome:
    limits = replace(recipe.optimizer, max_seconds=recipe.optimizer.seconds / 8)
    each = replace(recipe, tolerance=recipe.tolerance / 4, optimizer=limits)
    solved: State = (state or {}).get("members", {})
    counts, outcome = [5 if len(problem.parameters) < 3 else 3] * len(problem.parameters), None
    while True:
        members, entries = [], []
        for setting in node_settings(problem, counts):
            member, key = problem.at(setting), ", ".join(f"{name} = {value!r}" for name, value in setting.items())
            if key not in solved:
                started, result = time.perf_counter(), grow(member, each, forward, Observer())
                if result.failed:
                    return Outcome(None, result.loss, f"at {key}, {result.reason}", failed=True)
                assert result.model is not None
                solved[key] = {"model": result.model.export(), "loss": result.loss, "estimate": result.estimate}
                solved[key] |= {"estimates": list(result.estimates), "relative": result.relative}
                solved[key]["seconds"] = time.perf_counter() - started
                observer.record([Record(len(solved), "LeastSquares", {"loss": result.loss})], None, None)
                if observer.checkpoint(lambda: {"members": solved}):
                    reason = f"stopped on request after {len(solved)} values of the parameters"
                    return replace(outcome or Outcome(None, result.loss, ""), reason=reason, interrupted=True)
            entries.append(solved[key])
            members.append(Pieces.restore(member, recipe.kind, solved[key]["model"]))
        family = Family(problem, recipe.kind, list(counts), members)
        errors, peak = series_errors(family, np.max([entry.get("estimates", []) for entry in entries], axis=0).tolist())
        errors = list(map(max, errors, formula_errors(family, peak)))
        floor = prod(1 + 2 / pi * log(count) for count in counts) * max(
            entry["relative"] * peak if problem.system else entry["estimate"] for entry in entries
        )
        estimate = floor + sum(errors)
        loss = sum(entry["loss"] for entry in entries) / len(entries)
        outcome = Outcome(family, loss, CONVERGED, estimate, estimate / peak if peak else 0.0)
        if estimate <= recipe.tolerance * peak:
            return outcome
        if sum(errors) < floor / 10:
            return replace(outcome, reason=STALLED)
        if 2 * sum(entry["seconds"] for entry in entries) > recipe.optimizer.seconds or max(counts) > 128:
            return replace(outcome, reason="more values of the parameters would pass optimizer.max_seconds")
        worst = errors.index(max(errors))
        counts[worst] = 2 * counts[worst] - 1
