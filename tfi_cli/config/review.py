"""Checking a whole config, so that one refusal lists all of its mistakes."""

import re

from tfi_cli.config.documents import Config
from tfi_cli.config.network import check_first_parameter
from tfi_cli.config.problem import build_problem
from tfi_cli.config.recipe import recipe_parts
from tfi_cli.config.schema import Settings, salvaged, settings_from
from tfi_cli.errors import InputError, Mistakes
from tfi_cli.problem.checks import check
from tfi_cli.problem.statement import Problem


def _key(message: str) -> str:
    return re.split(r"[ ,:]", message, maxsplit=1)[0] + "."


def checked_problem(config: Config) -> Problem:
    with Mistakes() as mistakes:
        settings = mistakes.attempt(settings_from, config) or salvaged(Settings, config)
        faulty = [_key(message) for message in mistakes.messages]
        try:
            problem = build_problem(settings)
            mistakes.attempt(check_first_parameter, settings.network, len(problem.vertices) + len(problem.parameters))
            if not faulty:  # a key that was dropped may be all that is wrong with the mathematics
                check(problem)
        except InputError as error:  # a section is empty once its only key is dropped, which is no second mistake
            mistakes.add(*(text for text in error.args if not any(key.startswith(_key(text)) for key in faulty)))
        if mistakes.messages:
            mistakes.attempt(recipe_parts, settings)
    return problem
