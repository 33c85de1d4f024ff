from itertools import product

import numpy as np
import pytest
import torch

from tfi_cli.jet import Order, autograd_jet
from tfi_cli.precise.pieces.basis import Basis, Powers, sunflower
from tfi_cli.precise.pieces.frontal import Frontal

# A row is (x, y, Re frame, Im frame), and the second frame is that of an anisotropic equation.
ORIGINS = [[0, 0, 0.8, 0.6, -0.6, 0.8], [1.2, 0.5, -1, 0.2, 0.1, -2]]
TERMS = [[0, 2 / 3, 0, 1], [0, 2, 0, 0], [0, 4 / 3, 1, 1], [1, 0.1, 0, 1], [1, 1.3, 2, 1], [1, -1, 0, 1], [0, 0, 0, 1]]
TERMS = [[*term, term[1] < 0] for term in TERMS] + [[1, 7, 0, 1, True]]


def written_out(basis, points):
    """Every function (len, M), from its definition."""
    angles, powers = basis.waves @ (points - basis.centre).T, []
    for vertex, p, n, _, plain in TERMS:
        x, y, a, b, c, d = ORIGINS[vertex]
        w, k = complex(a, c) * (points[:, 0] - x) + complex(b, d) * (points[:, 1] - y), round(p)
        f = w**p if plain else w**k * w.log() if p == k else (w**p - w**k) / (p - k)
        powers.append(f * w.conj() ** n)
    powers = torch.stack(powers)
    real = powers.real * basis.powers.terms[:, 3:4]
    return torch.cat([torch.ones_like(angles[:1]), angles.cos(), angles.sin(), real, powers.imag])


@pytest.mark.parametrize("order", list(Order))
def test_the_jets_of_a_basis_equal_autograd(order):
    rng = np.random.default_rng(0)
    powers = Powers(torch.tensor(ORIGINS, dtype=torch.float64), torch.tensor(TERMS, dtype=torch.float64))
    basis = Basis(torch.tensor([0.5, 0.4], dtype=torch.float64), torch.tensor(sunflower(20, 3.0, 0)), powers)
    points, weights = torch.tensor(rng.uniform(0.1, 0.9, (25, 2))), torch.tensor(rng.normal(size=(len(basis), 2)))
    jets, mix = basis.jets(points, order, weights), torch.tensor(rng.normal(size=(order, len(points))))
    for k, own in enumerate(weights.T):
        expected = autograd_jet(lambda x, own=own: own @ written_out(basis, x), points, order).data.detach()
        torch.testing.assert_close(jets[:, k], expected, rtol=1e-10, atol=1e-10)
        torch.testing.assert_close(own @ basis.columns(points, mix), (mix * expected).sum(0), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(("rows", "columns"), [(1, 2), (1, 7), (4, 5)])
def test_the_frontal_solve_equals_a_dense_one(rows, columns):
    """Blocks on a grid share a group with each neighbour, and the unknowns are of very different sizes."""
    rng, cells = np.random.default_rng(0), list(product(range(rows), range(columns)))
    pairs = [((i, j), other) for i, j in cells for other in [(i + 1, j), (i, j + 1)] if other in cells]
    sizes = rng.integers(1, 6, len(pairs)).tolist()
    units = torch.tensor(10 ** rng.uniform(-6, 6, (sum(sizes), 1)))
    members, dense = torch.arange(sum(sizes)).split(sizes), units.new_zeros(sum(sizes), sum(sizes))
    groups = [rng.permutation([g for g, pair in enumerate(pairs) if cell in pair]).tolist() for cell in cells]
    indices, blocks = [torch.cat([members[g] for g in own]) for own in groups], []
    for index in indices:
        root = torch.tensor(rng.normal(size=(len(index), len(index) + 2)))
        dense[index[:, None], index] += root @ root.T
        blocks.append(units[index] * (root @ root.T) * units[index].T)
    loads = torch.tensor(rng.normal(size=(sum(sizes), 3)))
    found = Frontal(blocks, indices, groups, sizes).solve(units * loads)
    torch.testing.assert_close(units * found, torch.linalg.solve(dense, loads), rtol=1e-10, atol=1e-11)
