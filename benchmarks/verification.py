"""Solve the engineering standards among the experiments with their defaults, and write docs/verification.md."""

from typing import NamedTuple

from benchmarks.publish import hardware, publish, short, table
from tfi_cli import solve
from tfi_cli.answers.reading import rounded


class Target(NamedTuple):
    """The standard allows from `low` to `high`."""

    label: str
    formula: str
    low: float
    high: float


def _around(label: str, formula: str, value: float, margin: float) -> Target:
    return Target(label, formula, round(value - margin, 9), round(value + margin, 9))


ROOF = {  # x and y in millimetres, and the temperature
    "A": (0, 47.5, 7.1),
    "B": (500, 47.5, 0.8),
    "C": (0, 41.5, 7.9),
    "D": (15, 41.5, 6.3),
    "E": (500, 41.5, 0.8),
    "F": (0, 36.5, 16.4),
    "G": (15, 36.5, 16.3),
    "H": (0, 0, 16.8),
    "I": (500, 0, 18.3),
}
STANDARDS = {
    ("NAFEMS T3", "nafems_t3"): [_around("Temperature at 0.08 m after 32 s", "at(u, 0.08)", 36.6, 0.05)],
    ("NAFEMS T4", "nafems_t4"): [_around("Temperature at (0.6, 0.2)", "at(u, 0.6, 0.2)", 18.3, 0.05)],
    ("NAFEMS LE1", "nafems_le1"): [_around("Stress at (2, 0), MPa", "at(syy, 2, 0)", 92.7, 0.05)],
    ("ISO 10211, case 2", "thermal_bridge"): [
        *(_around(f"Temperature at {name}", f"at(u, {x}e-3, {y}e-3)", u, 0.1) for name, (x, y, u) in ROOF.items()),
        _around("Heat flow, W/m", "integral((20 - u)/0.11, inside)", 9.5, 0.1),
    ],
    ("Schaefer and Turek, 2D-1", "cylinder"): [
        Target("Drag coefficient", "drag", 5.57, 5.59),
        Target("Lift coefficient", "lift", 0.0104, 0.011),
        Target("Drop in pressure", "drop", 0.1172, 0.1176),
    ],
}


def main() -> None:
    rows = []
    for (standard, experiment), targets in STANDARDS.items():
        solution = solve(experiment)
        heading = [standard, f"`{experiment}`"]
        for label, formula, low, high in targets:
            found = solution.output(formula, **({"t": 32} if experiment == "nafems_t3" else {}))
            verdict = "yes" if low <= found.value <= high and solution.status == "converged" else "**no**"
            value = f"{rounded(found.value, found.error)} +/- {short(found.error)}"
            rows.append([*heading, label, f"{low:g} to {high:g}", value, verdict])
            heading = ["", ""]
    header = ["Standard", "`experiment=`", "Quantity", "Allowed", "tfi", "Met"]
    publish("verification.md", "standards", f"{table(header, rows)}\n\nHardware: {hardware()}.")


if __name__ == "__main__":
    main()
