"""Redraw the figures of docs/gallery.md, all or by name, with the product's own commands."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.publish import ROOT, TFI

# The figure's name in docs/figures, the command, and the file that it draws.
FIGURES = [
    ("heat", "run experiment=inverse_heat preset=precise", "figures/solution.png"),
    ("laplace_square", "run experiment=laplace_square", "figures/solution.png"),
    ("laplace_square_loss", "run experiment=laplace_square", "figures/loss.png"),
    ("nafems_t4", "run experiment=nafems_t4", "figures/solution.png"),
    ("modes_pentagon", "run experiment=modes_pentagon", "figures/modes.png"),
    ("l_modes", "run experiment=l_modes", "figures/modes.png"),
    ("thermal_bridge", "run experiment=thermal_bridge", "figures/solution.png"),
    ("thermal_bridge_pieces", "run experiment=thermal_bridge", "figures/points.png"),
    ("four_holes", "run experiment=four_holes", "figures/solution.png"),
    ("bracket", "run experiment=bracket", "figures/solution.png"),
    ("bracket_pieces", "run experiment=bracket", "figures/points.png"),
    *(
        (name, f"run experiment={name}", "figures/view.png")
        for name in ("cook", "plate_with_hole", "cavity", "cylinder")
    ),
    ("clamped_plate", "run experiment=clamped_plate", "figures/solution.png"),
    *((name, f"run experiment={name}", "figures/view.png") for name in ("burgers", "allen_cahn")),
    ("quenched_part", "run experiment=quenched_part", "figures/solution.png"),
    ("quenched_part_outputs", "run experiment=quenched_part", "figures/outputs.png"),
    ("membrane", "run experiment=membrane time.end=1.4", "figures/solution.png"),
    ("coordinates", "show experiment=interpolant_pentagon", "coordinates.png"),
    ("interpolant_pentagon", "show experiment=interpolant_pentagon", "interpolant.png"),
    ("interpolant_octagon", "show experiment=interpolant_octagon", "interpolant.png"),
    ("interpolant_mean_value", "show experiment=interpolant_mean_value", "interpolant.png"),
    ("distance", "show experiment=laplace_square_adf", "distance.png"),
]

if __name__ == "__main__":
    (ROOT / "docs/figures").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name, command, file in (row for row in FIGURES if row[0] in (sys.argv[1:] or row)):
            if not (folder := Path(scratch) / command.replace(" ", "_")).exists():
                subprocess.run([*TFI, *command.split(), f"output_dir={folder}"], check=True)
            shutil.copy(folder / file, ROOT / f"docs/figures/{name}.png")
