"""How often the true value of an unknown lies within two standard errors, over seeded noisy data sets.

The problem is a fin, whose temperature a cosh(m (1 - x))/cosh(m) is not linear in m. Odd seeds state their noise in a
column sigma, which differs from row to row. Even seeds have equal noise, which the fit must find from the misfits.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import tfi_cli
from benchmarks.publish import hardware, publish, table

TRUTH, ROWS = {"a": 80.0, "m": 2.0}, 60
FIN = {
    "geometry": {"rectangle": [[0, 0], [1, 0.5]]},
    "boundary": {"edges": ["u_n = 0", "u_n = 0", "u_n = 0", "a"]},
    "pde": {"equation": "lap(u) = m^2*u"},
    "unknowns": {"a": 50, "m": 1},
    "tolerance": 1e-6,
}


def scores(seed: int, path: Path) -> list[float]:
    """The error of each unknown, in standard errors, and how many warnings there were."""
    rng, stated = np.random.default_rng(seed), seed % 2
    x, y = rng.random(ROWS), rng.random(ROWS) / 2
    sigma = rng.uniform(1, 4, ROWS) if stated else np.full(ROWS, 2.0)
    u = TRUTH["a"] * np.cosh(TRUTH["m"] * (1 - x)) / np.cosh(TRUTH["m"]) + rng.normal(0, sigma)
    header = "x,y,u" + ",sigma" * stated
    np.savetxt(path, np.c_[x, y, u, sigma][:, : 3 + stated], delimiter=",", header=header, comments="")
    fit = tfi_cli.solve(FIN, data={"file": path})
    return [*((fit.unknowns[name] - true) / fit.uncertainties[name] for name, true in TRUTH.items()), len(fit.warnings)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=200)
    count, started = parser.parse_args().count, time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        *errors, warnings = np.transpose([scores(seed, Path(folder) / "data.csv") for seed in range(count)])
    header = ["Unknown", "Within one standard error", "Within two", "RMS error / standard error"]
    rows = [
        [f"`{name}`", *(f"{np.mean(np.abs(z) <= width):.1%}" for width in (1, 2)), f"{np.mean(z**2) ** 0.5:.2f}"]
        for name, z in zip(TRUTH, errors, strict=True)
    ]
    rows.append(["Normal theory", "68.3%", "95.4%", "1.00"])
    seconds = (time.perf_counter() - started) / count
    note = (
        f"{np.count_nonzero(warnings)} of the {count} fits gave a warning. Each took {seconds:.2f} s on {hardware()}."
    )
    publish("fits.md", "coverage", f"{table(header, rows)}\n\n{note}")
