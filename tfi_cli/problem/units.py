"""The sizes of a system's fields relative to each other, as its equations imply them, whatever the units."""

from dataclasses import dataclass

import numpy as np

from tfi_cli.problem.coupling import Coupling

BALANCINGS = 100  # sweeps over the equations' and the fields' sizes, which are cheap
ORDINARY = 4.0  # a condition number of the principal part that elasticity and flow stay below


def by_order(mix: np.ndarray) -> np.ndarray:
    """From slopes (fields, channels, ...), the sizes (fields, 3, ...) of those by each order of derivative."""
    value, by_x, by_y, laplacian, xx, xy = [*mix.swapaxes(0, 1), *[0 * mix[:, 0]] * 5][:6]
    second = (np.abs(laplacian + xx) + np.abs(laplacian) + np.abs(xy)) / 2
    return np.stack([np.abs(value), np.hypot(by_x, by_y), second], axis=1)


@dataclass(frozen=True, eq=False)
class Gauge:
    """At the `wavenumber` of the whole domain, fields of the sizes `units` weigh alike in the equations.

    `typical` is the coefficient of the second derivatives of each field in its own equation. Below, `slopes`
    (equations, fields, 3) are the sizes of the coefficients of each order of derivative.
    """

    coupling: Coupling
    wavenumber: float
    units: np.ndarray
    typical: np.ndarray

    @classmethod
    def of(cls, coupling: Coupling, slopes: np.ndarray, wavenumber: float) -> "Gauge":
        """From the slopes at several places, by Sinkhorn's method.

        It leaves weak couplings weak both ways, so that no field is bent to lower the residual of another.
        """
        with np.errstate(divide="ignore"):
            logarithms = np.where(slopes > 0, np.log(slopes), 0)
        means = np.exp(logarithms.sum(axis=0) / (slopes > 0).sum(axis=0).clip(1)) * (slopes > 0).any(axis=0)
        matrix, units = means @ wavenumber ** np.arange(3) + 1e-300, np.ones(slopes.shape[1])
        for _ in range(BALANCINGS):
            units = 1 / ((1 / (matrix @ units)) @ matrix)
        own = means[coupling.owners, np.arange(len(units)), 2]
        return cls(coupling, wavenumber, units / units[coupling.leading[0]], own)

    def differs_from(self, other: "Gauge") -> bool:
        return bool(np.abs(np.log10(self.units / other.units)[self.coupling.leading]).max() > 1.5)

    def sizes(self, slopes: np.ndarray, wavenumber: float) -> np.ndarray:
        """Of the fields on a piece."""
        matrix, leading = slopes @ wavenumber ** np.arange(3) * self.coupling.principal, self.coupling.leading
        plain, sizes = self.units * (wavenumber / self.wavenumber) ** self.coupling.ranks, np.zeros(len(self.units))
        sizes[leading] = plain[leading]
        for field in self.coupling.following:
            known = matrix @ sizes
            usable = (known > 0) & (matrix[:, field] > 0)
            sizes[field] = (known[usable] / matrix[usable, field]).min() if usable.any() else plain[field]
        return sizes

    def conductivities(self, slopes: np.ndarray) -> np.ndarray:
        """For each group, on a piece, relative to the typical one."""
        found = np.ones(self.coupling.groups.max() + 1)
        for field in self.coupling.leading:
            if (own := slopes[self.coupling.owners[field], field, 2]) > 0 and self.typical[field] > 0:
                found[self.coupling.groups[field]] = own / self.typical[field]
        return found

    def softness(self, mix: np.ndarray, sizes: np.ndarray, wavenumber: float) -> np.ndarray:
        """For each field, how much more a residual harms than its largest terms suggest, as in a nearly incompressible
        body. `mix` (equations, channels) has the slopes by all fields.
        """
        coupling, count, found = self.coupling, len(sizes), np.ones(len(sizes))
        a, b = wavenumber * np.array([[1, 0, 0.6], [0, 1, 0.8]])
        waves = np.array([1 + 0 * a, 1j * a, 1j * b, -a * a - b * b, -a * a, -a * b])[: mix.shape[1] // count]
        orders = coupling.ranks[:, None] + np.array([0, 1, 1, 2, 2, 2])[: len(waves)]
        principal = orders == (coupling.orders + coupling.ranks).max(axis=1)[:, None, None]
        symbols = ((mix.reshape(count, count, -1) * principal * sizes[:, None]) @ waves).transpose(2, 0, 1)
        for group in np.unique(coupling.groups):
            own = symbols[:, coupling.row_groups == group][:, :, coupling.groups == group]
            own = own / np.abs(own).max(axis=(0, 2), keepdims=True, initial=1e-300)
            if 1 < own.shape[1] == own.shape[2] and not set(np.flatnonzero(coupling.groups == group)) - set(
                coupling.leading
            ):
                least = np.linalg.svd(np.nan_to_num(own), compute_uv=False)[:, -1].min()
                found[coupling.groups == group] = np.clip(1 / (ORDINARY * max(least, 1e-12)), 1, None)
        return found
