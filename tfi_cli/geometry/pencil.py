"""The powers r^v with which the fields of a system can leave a vertex (Kondratiev).

With field j as r^(v - rank_j) times a function of the angle, the principal parts of the equations and conditions become
a matrix that is quadratic in v. The exponents are the v at which it loses rank.
"""

from typing import NamedTuple

import numpy as np

from tfi_cli.jet import DERIVATIVES

NODES = 22  # in the angle, in each sector
LIMIT, WINDING = 3.2, 1.5  # the largest real and imaginary parts that are worth having


class Sector(NamedTuple):
    """From the angle `start` through `width`. Slopes are (rows, fields, 6), by the channels of a jet.

    `inside` are those of the equations. `first` and `last` are those of the conditions at its two ends or, towards
    another sector, of what is continuous.
    """

    start: float
    width: float
    inside: np.ndarray
    first: np.ndarray
    last: np.ndarray


def _principal(slopes: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    orders = np.where(slopes != 0, ranks[:, None] + DERIVATIVES, -100)
    return np.asarray(slopes * (orders == orders.max(axis=(1, 2), keepdims=True)))


def _channels(sector: Sector, powers: np.ndarray) -> np.ndarray:
    """(fields, 6, NODES, NODES): each channel of r^power f(angle) on the unit circle, from the values of f."""
    nodes = -np.cos(np.linspace(0, np.pi, NODES))
    weights = (-1.0) ** np.arange(NODES) * np.where(np.abs(nodes) == 1, 2, 1)
    turn = np.outer(weights, 1 / weights) / (nodes[:, None] - nodes + np.eye(NODES))
    turn = (turn - np.diag(turn.sum(axis=1))) * 2 / sector.width
    angles = sector.start + sector.width * (nodes + 1) / 2
    cosine, sine, found = np.diag(np.cos(angles)), np.diag(np.sin(angles)), []
    for power in powers:
        (x, y), (next_x, next_y) = ((p * cosine - sine @ turn, p * sine + cosine @ turn) for p in (power, power - 1))
        found.append([np.eye(NODES), x, y, next_x @ x + next_y @ y, next_x @ x, next_y @ x])
    return np.array(found)


def _matrix(sectors: list[Sector], ranks: np.ndarray, closed: bool, v: float) -> np.ndarray:
    def rows(i: int, slopes: np.ndarray, nodes: slice) -> np.ndarray:
        own = np.einsum("rfc,fcnm->rnfm", _principal(slopes, ranks), channels[i][:, :, nodes]).reshape(
            -1, len(ranks) * NODES
        )
        return np.kron(np.eye(len(sectors))[i], own)

    channels, first, last = [_channels(sector, v - ranks) for sector in sectors], slice(1), slice(-1, None)
    parts = [rows(i, sector.inside, slice(None)) for i, sector in enumerate(sectors)]
    for i in range(0 if closed else 1, len(sectors)):
        parts.append(rows(i, sectors[i].first, first) - rows(i - 1, sectors[i - 1].last, last))
    ends = [] if closed else [rows(0, sectors[0].first, first), rows(-1, sectors[-1].last, last)]
    return np.concatenate([*parts, *ends])


def _spread(winding: float) -> np.ndarray:
    """Powers about the real part, which together can follow r^(i winding) over a few decades."""
    return (
        np.zeros(1) if winding < 1e-3 else winding * np.linspace(-1, 1, 3) if winding < 0.6 else np.arange(-2, 3) * 0.4
    )


def exponents(sectors: list[Sector], ranks: np.ndarray, closed: bool) -> tuple[float, ...]:
    """Those of finite energy, for a field of rank 0. A complex pair gives real ones on both sides of it."""
    from scipy.linalg import eigvals

    if min(sector.width for sector in sectors) < 0.05:
        return ()
    below, constant, above = (_matrix(sectors, ranks, closed, v) for v in (-1.0, 0.0, 1.0))
    terms = np.array([constant, (above - below) / 2, (above + below) / 2 - constant])
    for axis in (2, 1) * 6:
        terms /= np.abs(terms).max(axis=(0, axis), keepdims=True).clip(1e-300)
    # There are more rows than columns, so the candidates are those of a projection, and each is then tried.
    constant, linear, square = np.linalg.qr(np.tensordot([1, 0.77, 0.77**2], terms, 1))[0].T @ terms
    one, zero = np.eye(len(square)), 0 * square
    with np.errstate(all="ignore"):
        roots = eigvals(np.block([[zero, one], [-constant, -linear]]), np.block([[one, zero], [zero, square]]))
    found: list[float] = []
    wanted = (roots.real > 0.02) & (roots.real < LIMIT) & (roots.imag > -1e-3) & (roots.imag < WINDING)
    for root in np.sort_complex(roots[wanted]):
        if np.linalg.svd(np.tensordot(root ** np.arange(3), terms, 1), compute_uv=False)[-1] < 1e-9:
            for v in root.real + _spread(root.imag):
                v = float(round(v) if abs(v - round(v)) < 1e-4 else v)
                found += [v] * bool(v > 0.02 and all(abs(v - other) > 1e-4 for other in found))
    return tuple(sorted(found))
