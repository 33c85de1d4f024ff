"""Write the 1,000 observations of the inverse example: finite element temperatures at random points."""

import numpy as np
import torch

from tfi_cli.config.compose import Composer
from tfi_cli.config.documents import BUNDLED
from tfi_cli.config.problem import build_problem
from tfi_cli.config.schema import settings_from
from tfi_cli.geometry.samplers import Random, sample
from tfi_cli.reference.elements import FiniteElements

if __name__ == "__main__":
    settings = settings_from(Composer().compose(["experiment=inverse_heat", "data=null"]))
    problem = build_problem(settings).at(settings.reference.unknowns)
    points = sample(Random(1000, 0), problem.polygon, seed=0).points.round(6)
    u = FiniteElements(problem, cells=12_000).solve()(torch.tensor(points))[0]
    rows = np.column_stack([points, u])
    np.savetxt(BUNDLED / "experiments/data/inverse_heat.csv", rows, "%.6f,%.6f,%.12f", header="x,y,u", comments="")
