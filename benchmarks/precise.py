"""The paper's examples with preset=precise, for seeds 0 to 4. Finished runs are skipped."""

import argparse
import subprocess
from statistics import median

from benchmarks.publish import ROOT, TFI, hardware, publish, published, short, table
from tfi_cli.runs.folder import RunFolder

PAPER = {
    "laplace_square": "1e-6",
    "poisson_quad": "1e-9",
    "nonlinear_poisson": "1e-5",
    "laplace_oscillatory": "2e-3",
    "parametric_quad": "1e-6",
    "inverse_heat": "5e-2",
    "eikonal_pentagon": "1e-2",
}


def folders(name: str) -> list[RunFolder]:
    return [RunFolder(ROOT / "runs/precise" / f"{name}_{seed}") for seed in range(5)]


def line(name: str) -> list[object]:
    results = [folder.result() for folder in folders(name)]
    if None in results:
        kept = [row for row in published("results.md", "precise") if row[0].startswith(f"`{name}`")]
        return [*kept[0]] if kept else [f"`{name}`", PAPER[name], "not run", "", "", ""]
    errors = [result["metrics"]["max_abs_error"] for result in results]
    estimates = [result["metrics"]["error_estimate"] for result in results]
    margin = (
        "none"
        if None in estimates or None in errors
        else f"{min(b / a for a, b in zip(errors, estimates, strict=True)):.0f}"
    )
    if truth := folders(name)[0].config()["reference"]["unknowns"]:
        errors, margin = [max(abs(result["unknowns"][key] - truth[key]) for key in truth) for result in results], ""
    statuses = ", ".join(sorted({result["status"] for result in results}))
    seconds = median(result["seconds"]["setup"] + result["seconds"]["train"] for result in results)
    return [
        f"`{name}`" + ", coefficients" * bool(truth),
        PAPER[name],
        short(max(errors)),
        margin,
        statuses,
        f"{seconds:.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PAPER))
    for example in parser.parse_args().names:
        for seed, run in enumerate(folders(example)):
            if run.result() is None:
                words = [f"experiment={example}", "preset=precise", f"seed={seed}", "plots=false", "overwrite=true"]
                subprocess.run([*TFI, "run", *words, f"output_dir={run.path}"], check=False)
    header = ["Example", "Paper", "Max error, worst seed", "Estimate / error, least", "Status", "Set-up and solve, s"]
    publish("results.md", "precise", f"{table(header, [line(name) for name in PAPER])}\n\nHardware: {hardware()}.")
