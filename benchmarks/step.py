"""The fast path against the literal one; growth with the number of points; start-up; and a million predictions."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from statistics import median

import numpy as np
import torch

from benchmarks.publish import TFI, hardware, publish, table
from tfi_cli.cli.main import keep_freed_memory
from tfi_cli.config.compose import Composer
from tfi_cli.job.plan import Plan
from tfi_cli.runs.folder import RunFolder
from tfi_cli.training.objective import Objective

SIZES = [(100, 20, 2), (5000, 30, 2), (18_000, 40, 4)]  # points, width, depth


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


def laplace_objective(points: int, width: int, depth: int, fast: bool = True) -> Objective:
    words = [
        "experiment=laplace_square",
        f"sampler.points={points}",
        f"network.width={width}",
        f"network.depth={depth}",
    ]
    plan = Plan.of(Composer().compose(words))
    objective = plan.recipe.objective(plan.problem, fast)
    objective.resolve_traces()
    return objective


def paths() -> str:
    rows = []
    for points, width, depth in SIZES:
        fast, literal = (laplace_objective(points, width, depth, fast) for fast in (True, False))
        rounds = [(best_seconds(fast, 5), best_seconds(literal, 1)) for _ in range(3 + 3000 // points)]  # interleaved
        a, b = np.min(rounds, axis=0)
        rows.append([f"{points:,}", f"{depth} x {width}", f"{1e3 * a:.2f}", f"{1e3 * b:.0f}", f"{b / a:.0f}"])
    return table(["Points", "Hidden layers", "Fast, ms", "Literal, ms", "Ratio"], rows)


def process(*command: str) -> tuple[float, float]:
    """Wall seconds and peak megabytes."""
    started, child = (
        time.perf_counter(),
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"{' '.join(command)} ended with {child.returncode}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def processes(scratch: str) -> str:
    run = [*TFI, "run", "experiment=laplace_square", "plots=false", f"output_dir={scratch}/run", "overwrite=true"]
    rounds = [(process(sys.executable, "-c", "import torch"), process(*run, "preset=precise")) for _ in range(5)]
    bare, whole = (median(pair[i][0] for pair in rounds) for i in (0, 1))
    rows: list[list[object]] = [
        ['`python -c "import torch"`', f"{bare:.2f}", f"{rounds[0][0][1]:.0f}"],
        [
            "`laplace_square preset=precise plots=false`",
            f"{whole:.2f} ({whole / bare:.2f} times)",
            f"{rounds[0][1][1]:.0f}",
        ],
    ]
    np.savetxt(f"{scratch}/points.csv", np.random.default_rng(0).random((10**6, 2)), "%.8f", ",")
    seconds, peak = process(*TFI, "predict", f"{scratch}/run", f"{scratch}/points.csv", "-o", f"{scratch}/u.csv")
    rows.append(["`tfi predict` on it, a million points to CSV", f"{seconds:.1f}", f"{peak:.0f}"])
    for points in (10_000, 100_000):
        words = ["optimizer.adam.epochs=100", "optimizer.lbfgs.epochs=0", "tolerance=1", f"sampler.points={points}"]
        peak = process(*run, *words)[1]
        seconds = RunFolder.open(f"{scratch}/run").result()["seconds"]["train"]
        rows.append([f"Training alone: 100 Adam epochs, {points:,} points", f"{seconds:.2f}", f"{peak:.0f}"])
    return table(["Process", "Seconds", "Peak MB"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        whole_processes = processes(folder)  # first, since a child's peak memory starts from this process's
    keep_freed_memory()
    torch.set_num_threads(1)
    publish("speed.md", "step", f"{paths()}\n\n{whole_processes}\n\nHardware: {hardware()}.")
