"""How the fields of a system hang together, read from the orders of their derivatives (Douglis and Nirenberg)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from tfi_cli.formula.symbols import FIELDS

ABSENT = -100  # the order of a field that a formula does not hold


def orders_in(formula: Expr, count: int) -> np.ndarray:
    """For each field, that of its highest derivative."""
    held = formula.free_symbols
    return np.array(
        [max((d for d, own in enumerate(f.by_order) if held & set(own)), default=ABSENT) for f in FIELDS[:count]]
    )


@dataclass(frozen=True, eq=False)
class Coupling:
    """`orders` (equations, fields) are those of the highest derivatives, and field j owns equation `owners[j]`.

    In a piece of size h, a field of the same energy has the size h^-rank. `leading` fields have conditions of their
    own, and the `following` ones, such as a pressure, take their size from those, in that order. Fields of one of the
    `groups` meet in the principal part of an equation. `degree` is that of the determinant of the principal part.
    """

    orders: np.ndarray
    owners: np.ndarray
    ranks: np.ndarray
    leading: list[int]
    following: list[int]
    groups: np.ndarray
    degree: int

    @classmethod
    def of(
        cls,
        equations: Sequence[Expr],
        conditions: Sequence[Sequence[Expr]],
        auxiliary: int,
        evolving: Sequence[int] = (),
    ) -> "Coupling":
        """`conditions` are those of each edge. The last so many fields are `auxiliary`.

        A field that is `evolving` by a law of its own, with no derivative in space, leads too.
        """
        from scipy.optimize import linear_sum_assignment
        from scipy.sparse.csgraph import connected_components

        count = len(equations)
        orders = np.array([orders_in(equation, count) for equation in equations])
        degree = int(orders[linear_sum_assignment(orders, maximize=True)].sum())
        # A second-order field owns an equation in which it has both u_xx and u_yy, if it can.
        bonus = [[eq.has(f.xx) + eq.has(f.yy) for f in FIELDS[:count]] for eq in equations]
        owners = linear_sum_assignment((np.where(orders == 2, 100, orders.clip(-1)) + bonus).T, maximize=True)[1]
        held = [np.max([orders_in(formula, count) for formula in own], axis=0) >= 0 for own in conditions if own]
        second = (orders == 2).any(axis=0)
        leads = second & np.all([np.ones(count, bool), *held], axis=0) & (np.arange(count) < count - auxiliary)
        if not leads.any():
            bare = [any(equation.has(field.value) for equation in equations) for field in FIELDS[:count]]
            leads[np.argmax(second) if second.any() else np.argmin(bare)] = True

        leads[[j for j in evolving if orders[:, j].max() == 0]] = True
        ranks = np.where(leads, 0, ABSENT)
        following: list[int] = []
        while (ranks == ABSENT).any():
            tops = (orders + ranks).max(axis=1)
            room = np.where((orders >= 0) & (tops[:, None] >= 0), tops[:, None] - orders, ABSENT).max(axis=0)
            unknown = np.flatnonzero(ranks == ABSENT)
            field = int(unknown[room[unknown].argmax()])
            if room[field] == ABSENT:  # nothing ties it to the others
                ranks[field], leads[field] = 0, True
            else:
                ranks[field], following = max(room[field], 0), [*following, field]
        principal = orders + ranks == (orders + ranks).max(axis=1, keepdims=True)
        groups = connected_components(principal.T.astype(int) @ principal)[1]
        for group in np.unique(groups):  # the energy of a plate holds second derivatives
            ranks[groups == group] -= (second & (ranks == 2))[groups == group].any()
        return cls(orders, owners, ranks, np.flatnonzero(leads).tolist(), following, groups, degree)

    @property
    def second_order(self) -> list[int]:
        return np.flatnonzero((self.orders == 2).any(axis=0)).tolist()

    @property
    def principal(self) -> np.ndarray:
        """(equations, fields): which fields stand in the principal part."""
        return np.asarray(self.orders + self.ranks == (self.orders + self.ranks).max(axis=1, keepdims=True))

    @property
    def row_groups(self) -> np.ndarray:
        """That of each equation."""
        return self.groups[(self.orders + self.ranks).argmax(axis=1)]
