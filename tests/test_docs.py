"""The examples in the docs run, and give what the docs say.

A code block whose fence names a file is saved as that file; `tfi` lines and Python blocks are run; and a CSV block
without a name is what the command before it prints.
"""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from catalogue import TESTS

PAGES = [TESTS.parent / "README.md", *sorted(TESTS.parent.glob("docs/*.md"))]


def numbers(csv):
    return np.loadtxt(csv.splitlines(), delimiter=",", skiprows=1)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/shapes.md",
        "docs/outputs.md",
        "docs/flux.md",
        "docs/fits.md",
        "docs/systems.md",
        "docs/time.md",
        "docs/eigenproblems.md",
    ],
)
def test_examples(tfi, page):
    ran = 0
    for language, name, code in re.findall(
        r"^```(\w+) ?(\S*)\n(.*?)^```", (TESTS.parent / page).read_text(), re.M | re.S
    ):
        if name:
            Path(name).write_text(code)
        elif language == "python":
            exec(code, {})
            ran += 1
        elif language == "sh":
            replies = [tfi(*shlex.split(line)[1:]) for line in code.splitlines() if line.startswith("tfi ")]
            ran += len(replies)
        elif language == "csv":
            assert numbers(replies[-1].out) == pytest.approx(numbers(code), abs=1e-8)
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
