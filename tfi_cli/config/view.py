"""The key `view`: which two fields are drawn and exported as a vector."""

from dataclasses import replace

from tfi_cli.config.schema import View
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, brief, suggest
from tfi_cli.problem.statement import Problem, Vector


def _likely(problem: Problem) -> Vector | None:
    """Two leading fields of one group. They are a velocity if that group also has a pressure."""
    if len(problem.fields) < 2:
        return None
    coupling = problem.coupling
    for group in dict.fromkeys(coupling.groups.tolist()):
        leading, following = (
            [j for j in own if coupling.groups[j] == group] for own in (coupling.leading, coupling.following)
        )
        if len(leading) == 2:
            pressure = next((problem.fields[j] for j in following if j < len(problem.fields)), None)
            stress = "von_mises" if "von_mises" in problem.definitions else None
            return Vector("velocity" if pressure else "displacement", (leading[0], leading[1]), pressure or stress)
    return None


def with_view(problem: Problem, view: View) -> Problem:
    vector = _likely(problem)
    if view.displacement is not None and view.velocity is not None:
        raise InputError("view has both displacement and velocity. Keep one of them.")
    for kind, entry in (("displacement", view.displacement), ("velocity", view.velocity)):
        if entry is not None:
            if len(names := items(entry)) != 2 or any(name not in problem.fields for name in names):
                raise InputError(f"view.{kind}: {brief(entry)} is not allowed. Give two of the fields, as in [u, v].")
            vector = Vector(kind, (problem.fields.index(names[0]), problem.fields.index(names[1])), None)
    if view.colour is not None:
        if view.colour not in (known := [*problem.fields, *problem.definitions]):
            raise InputError(f"view.colour: {view.colour} is no field or definition. {suggest(view.colour, known)}")
        if vector is None:
            raise InputError(
                "view.colour: there is no vector to draw it with. Give view.displacement or view.velocity."
            )
        vector = vector._replace(colour=view.colour)
    return replace(problem, vector=vector)
