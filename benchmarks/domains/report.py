"""How far tfi is from the reference, for one seed and for all."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from benchmarks.domains.draw import FAMILIES, Drawn, Units
from benchmarks.domains.results import Result
from benchmarks.publish import short, table

WITHIN = 1e-7
TRUSTED = 1e-8  # the most doubt in a reference that passes without remark
GROUPS: dict[str, Callable[[Drawn], bool]] = {
    "All": lambda drawn: True,
    **{family.capitalize(): lambda drawn, family=family: drawn.family == family for family in FAMILIES},
    "Curved": lambda drawn: drawn.curved,
    "With holes": lambda drawn: len(drawn.loops) > 1,
    "With a speck": lambda drawn: drawn.speck is not None,
    "Contrast 1e6": lambda drawn: drawn.contrast >= 1e6,
    "SI units, or far from the origin": lambda drawn: drawn.units != Units(),
}


@dataclass(frozen=True)
class Comparison:
    """`error`, `estimate` and the reference's `doubt` are relative to the largest |u|, and infinite if unknown."""

    seed: int
    drawn: Drawn
    found: Result
    error: float
    estimate: float
    doubt: float

    @classmethod
    def of(cls, seed: int, drawn: Drawn, found: Result, reference: Result) -> "Comparison":
        if "failure" in found or "failure" in reference:
            return cls(seed, drawn, found, inf, inf, reference.get("doubt", inf))
        peak = np.abs(reference["values"]).max()
        error = np.nan_to_num(np.abs(np.subtract(found["values"], reference["values"])), nan=inf, posinf=inf).max()
        return cls(seed, drawn, found, float(error / peak), float(found["estimate"] / peak), reference["doubt"])

    @property
    def within(self) -> bool:
        """The doubt counts against tfi here, so that a poor reference passes nothing."""
        return self.error + self.doubt <= WITHIN

    @property
    def too_low(self) -> bool:
        return self.error > self.estimate + self.doubt

    def __str__(self) -> str:
        drawn, found = self.drawn, self.found
        speck = f", {drawn.speck.kind} speck" if drawn.speck else ""
        shape = "curved " * drawn.curved + drawn.family
        head = f"{self.seed} ({shape}, contrast {drawn.contrast:g}{speck}), {found['seconds']:.1f} s"
        if "failure" in found:
            return f"{head}: FAILED, {found['failure']}"
        return (
            f"{head}: error {short(self.error)}, estimate {short(self.estimate)}, doubt {short(self.doubt)}, "
            f"{found['pieces']} pieces, {found['status']}"
            + f" ({found['reason']})" * (found["status"] != "converged")
            + ", NOT WITHIN" * (not self.within)
            + ", ESTIMATE TOO LOW" * self.too_low
        )


def _spread(values: list[float], form: Callable[[float], str]) -> str:
    return " / ".join(map(form, np.quantile(values, [0.5, 0.95, 1], method="inverted_cdf"))) if values else ""


def _row(label: str, cases: list[Comparison]) -> list[object]:
    solved = [case.found for case in cases if "failure" not in case.found]
    return [
        label,
        len(cases),
        sum(case.within for case in cases),
        sum(found["status"] == "converged" for found in solved),
        sum(case.too_low for case in cases),
        _spread([case.error for case in cases], short),
        _spread([found["seconds"] for found in solved], "{:.1f}".format),
        _spread([found["pieces"] for found in solved], "{:,.0f}".format),
    ]


def summary(cases: list[Comparison], tolerance: float) -> str:
    header = ["Domains", "Count", "Within 1e-7", "Converged", "Estimate too low", "Error", "Seconds", "Pieces"]
    groups = {label: [case for case in cases if belongs(case.drawn)] for label, belongs in GROUPS.items()}
    lists = {
        "Seeds on which tfi failed": [case.seed for case in cases if "failure" in case.found],
        "Seeds not shown to be within 1e-7": [case.seed for case in cases if not case.within],
        "Seeds whose estimate was too low": [case.seed for case in cases if case.too_low],
        "Seeds whose reference is in doubt by more than 1e-8": [
            f"{case.seed} ({short(case.doubt)})" for case in cases if not case.doubt <= TRUSTED
        ],
    }
    return "\n\n".join(
        [
            table(header, [_row(label, group) for label, group in groups.items() if group]),
            f"With `tolerance={tolerance:g}`, on one thread. Three figures are the median, the 95th percentile and the "
            "worst.\nErrors are relative to the largest value of u. The reference changes between its last two orders "
            f"by {_spread([case.doubt for case in cases], short)}.",
            "\n".join(f"- {label}: {', '.join(map(str, seeds)) or 'none'}." for label, seeds in lists.items()),
        ]
    )
