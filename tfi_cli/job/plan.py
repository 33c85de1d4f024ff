"""A config, checked and built."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import torch

from tfi_cli.answers.exact import exact_fault
from tfi_cli.answers.metrics import Reference, exact_reference
from tfi_cli.config.documents import Config, table_entries, with_paths
from tfi_cli.config.fields import field_names
from tfi_cli.config.problem import build_problem, constants_of, numbers_of
from tfi_cli.config.recipe import Recipe, adapted, build_recipe
from tfi_cli.config.review import checked_problem
from tfi_cli.config.schema import Settings, settings_from
from tfi_cli.errors import InputError
from tfi_cli.formula.fields import speaking_of, spoken
from tfi_cli.job.solvers import rehearse, restore
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Solved, State
from tfi_cli.runs.folder import MODEL, START, RunFolder
from tfi_cli.runs.steps import FolderShelf
from tfi_cli.training.levenberg import GaussNewton
from tfi_cli.training.recipe import Deep


def _earlier(path: str) -> State:
    try:
        return RunFolder.open(path).load(MODEL, "Let that run finish first.")
    except InputError as error:
        raise InputError(f"init_from: {error}") from None


@dataclass(frozen=True)
class Plan:
    config: Config
    settings: Settings
    problem: Problem
    recipe: Recipe

    @classmethod
    def of(cls, config: Config) -> "Plan":
        with speaking_of(spoken(field_names(config.get("fields")))):
            problem = checked_problem(config)
            settings = settings_from(config := adapted(config, problem))
            plan = cls(config, settings, problem, build_recipe(settings, problem))
            if settings.init_from is not None:
                plan = plan.starting_from(_earlier(settings.init_from))
            rehearse(problem, plan.recipe)
            plan.elements_problem(problem.test_settings()[0])
        return plan

    @classmethod
    def reopen(cls, folder: RunFolder, trusted: bool, device: str | None = None, saved: Config | None = None) -> "Plan":
        """`saved` stands in for the folder's config."""
        config = with_paths(saved or folder.config(), folder.table)
        settings = settings_from(config | ({"device": device} if device else {}))
        problem = build_problem(settings)
        return cls(config, settings, problem, build_recipe(settings, problem, trusted))

    def starting_from(self, model: State) -> "Plan":
        assert isinstance(self.recipe, Deep)
        return replace(self, recipe=replace(self.recipe, start=model))

    def store(self, folder: RunFolder, overwrite: bool) -> None:
        """The config, with copies of its tables. They are read first, since they may be in the run that is replaced."""
        tables = {node["file"]: Path(node["file"]).read_bytes() for node in table_entries(self.config)}
        if overwrite and folder.holds_run():
            folder.clear()
        config = with_paths(self.config, lambda path: folder.add_table(Path(path).name, tables[path]))
        if isinstance(self.recipe, Deep) and self.recipe.start is not None:
            folder.save(START, self.recipe.start)
        folder.write_config(config | {"output_dir": None, "overwrite": False})

    def saved_model(self, folder: RunFolder) -> Solved:
        state = folder.load(MODEL, f"If the run did not finish, use tfi resume {folder.path}.")
        try:
            return restore(self.problem, self.recipe, state, FolderShelf(folder))
        except (KeyError, TypeError, RuntimeError, ValueError):
            raise InputError(
                f"{folder.path / MODEL} does not fit the config beside it. Restore both from a copy."
            ) from None

    @cached_property
    def true_unknowns(self) -> dict[str, float]:
        return numbers_of(self.settings.reference.unknowns, "reference.unknowns", constants_of(self.settings))

    @cached_property
    def missed_by_exact(self) -> str | None:
        """Why `exact` is kept from the error metrics that it was meant for."""
        if self.problem.exact is None or self.settings.reference.method != "auto":
            return None
        return exact_fault(self.problem, self.true_unknowns)

    @property
    def judged_by_exact(self) -> bool:
        return self.problem.exact is not None and self.settings.reference.method == "auto" and not self.missed_by_exact

    def elements_problem(self, setting: Setting) -> Problem | None:
        """What finite elements should solve for the error metrics, if anything."""
        problem, reference, truth = self.problem, self.settings.reference, self.true_unknowns
        if truth.keys() != problem.unknowns.keys() and (truth or reference.method == "fem"):
            raise InputError(
                f"reference.unknowns has {list(truth)}, but the unknowns are {list(problem.unknowns)}. Match them."
            )
        wanted = reference.method == "auto" and isinstance(self.recipe, Deep) and not self.judged_by_exact
        if reference.method != "fem" and not (wanted and not problem.modes and len(truth) == len(problem.unknowns)):
            return None
        from tfi_cli.reference.elements import solvable_parts

        member = problem.at({**setting, **truth})
        if not (problem.modes or problem.time or problem.height) and solvable_parts(member) is not None:
            return member
        if reference.method == "fem":
            raise InputError(
                "reference.method: fem needs a linear elliptic boundary-value problem of one material on a convex "
                "polygon, isotropic if it has flux edges. Use auto."
            )
        return None

    def reference(self, setting: Setting) -> Reference | None:
        if (member := self.elements_problem(setting)) is not None:
            from tfi_cli.reference.elements import FiniteElements

            return FiniteElements(member, self.settings.reference.cells).solve()
        return exact_reference(self.problem.at(setting)) if self.judged_by_exact else None

    @contextmanager
    def threads(self) -> Iterator[int]:
        """Adam and L-BFGS gain little from a second thread, and on one their digits are the same in any sweep."""
        before = torch.get_num_threads()
        small = isinstance(self.recipe, Deep) and not any(
            isinstance(phase, GaussNewton) for phase in self.recipe.phases
        )
        torch.set_num_threads(self.settings.threads or (1 if small else before))
        try:
            yield torch.get_num_threads()
        finally:
            torch.set_num_threads(before)
