"""Smooth curves t -> point, with t from 0 to 1: arcs of ellipses, and series that match any other to round-off."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import pi
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.polynomial import chebyshev
from torch import Tensor

from tfi_cli.geometry.polygon import cross, like, turn_between

STEP = pi / 90  # the most that a curve turns between two of its stations
TERMS, NARROWEST = 24, 2.0**-11  # of a series, and of its panels
_NODES = -np.cos(np.linspace(0, pi, TERMS))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))


class Stations(NamedTuple):
    """Parameters that draw a curve well, and how far it has turned, either way, and run at each."""

    t: np.ndarray
    turned: np.ndarray
    run: np.ndarray


class Curve(ABC):
    """Arguments are arrays (...), and points and vectors (..., 2)."""

    closed = False
    """Whether it goes on smoothly beyond its end, so that t + 1 means t."""

    @abstractmethod
    def at(self, t: Any) -> np.ndarray: ...

    @abstractmethod
    def along(self, t: Tensor) -> Tensor:
        """`at`, for autograd."""

    @abstractmethod
    def velocity(self, t: Any) -> np.ndarray: ...

    @abstractmethod
    def moved(self, matrix: np.ndarray, old: np.ndarray, new: np.ndarray) -> "Curve":
        """Under the map p -> new + (p - old) @ matrix."""

    @abstractmethod
    def reversed(self) -> "Curve": ...

    @abstractmethod
    def export(self) -> dict[str, Any]: ...

    @staticmethod
    def restore(state: dict[str, Any]) -> "Curve":
        if "sweep" in state:
            return Arc(np.array(state["centre"]), np.array(state["axes"]), state["first"], state["sweep"])
        return Series(np.array(state["breaks"]), np.array(state["coefficients"]))

    def _first_stations(self) -> np.ndarray:
        return np.linspace(0, 1, 9)

    def tangent(self, t: Any) -> np.ndarray:
        """Of unit length."""
        velocity = self.velocity(t)
        return velocity / np.linalg.norm(velocity, axis=-1, keepdims=True)

    def part(self, first: float, last: float) -> "Curve":
        return Series.of(lambda t: self.at(first + (last - first) * t))

    def between(self, start: np.ndarray, end: np.ndarray) -> "Curve":
        """Turned and scaled, so that it ends exactly at two points that it nearly does."""
        first, last = self.at(np.array([0.0, 1.0]))
        if np.hypot(*(last - first)) < 1e-3 * self.length:  # it is nearly closed, so the gap is spread along it
            misses = start - first, end - last
            return Series.of(lambda t: self.at(t) + np.outer(1 - t, misses[0]) + np.outer(t, misses[1]))
        factor = complex(*(end - start)) / complex(*(last - first))
        return self.moved(np.array([[factor.real, factor.imag], [-factor.imag, factor.real]]), first, start)

    @cached_property
    def stations(self) -> Stations:
        """A closed curve has them from -1 to 2."""
        t = self._first_stations()
        for _ in range(40):
            tangents = self.tangent(t)
            turns = np.abs(turn_between(tangents[:-1], tangents[1:]))
            if not (coarse := (turns > STEP) & (np.diff(t) > 1e-9)).any():
                break
            t = np.sort(np.concatenate([t, (t[:-1] + t[1:])[coarse] / 2]))
        steps = np.hypot(*np.diff(self.at(t), axis=0).T)
        if self.closed:
            t, turns, steps = np.concatenate([t[:-1] - 1, t[:-1], t + 1]), np.tile(turns, 3), np.tile(steps, 3)
        return Stations(t, np.append(0, np.cumsum(turns)), np.append(0, np.cumsum(steps)))

    @cached_property
    def length(self) -> float:
        """To about four digits."""
        return float(np.ptp(np.interp([0, 1], self.stations.t, self.stations.run)))

    def reaching(self, direction: np.ndarray, origin: np.ndarray, places: np.ndarray, span: np.ndarray) -> np.ndarray:
        """The t at which (point - origin) . direction is `places`. That must rise through the parameters `span`."""
        known = (self.at(span) - origin) @ direction
        i = np.clip(np.searchsorted(known, places), 1, len(span) - 1)
        t, bracket = np.interp(places, known, span), np.sort([span[i - 1], span[i]], axis=0)
        noise = 8e-16 * (np.abs(origin).max() + self.length)
        for _ in range(40):
            miss, slope = (self.at(t) - origin) @ direction - places, self.velocity(t) @ direction
            t = np.clip(t - miss / np.where(slope == 0, np.inf, slope), *bracket)
            if np.abs(miss).max(initial=0) <= noise:
                break
        return t

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """For points (M, 2), the t of the nearest point of the curve."""
        t = self.stations.t[(self.stations.t >= 0) & (self.stations.t <= 1)]
        t = np.interp(np.arange(0, len(t) - 0.9, 0.25), np.arange(len(t)), t) if len(t) < 64 else t
        known, found = self.at(t), []
        for block in np.array_split(points, 1 + len(points) // 2048):
            found.append(np.linalg.norm(block[:, None] - known, axis=2).argmin(axis=1))
        t = np.concatenate([[t[-2] - 1 if self.closed else 0], t, [1 + t[1] if self.closed else 1]])
        low, high = t[i := np.concatenate(found)], t[i + 2]
        for _ in range(54):
            past = ((self.at(middle := (low + high) / 2) - points) * self.velocity(middle)).sum(axis=1) > 0
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return high % 1 if self.closed else np.where(low == 0, 0, high)


@dataclass(frozen=True, eq=False)
class Arc(Curve):
    """centre + cos(angle) axes[0] + sin(angle) axes[1], with the angle from `first` through `sweep`."""

    centre: np.ndarray
    axes: np.ndarray
    first: float = 0.0
    sweep: float = 2 * pi

    @classmethod
    def from_to(cls, start: np.ndarray, end: np.ndarray, sweep: float) -> "Arc":
        """Of a circle, anticlockwise for a positive sweep."""
        side = end - start
        spoke = -(side + side[::-1] * [-1, 1] / np.tan(sweep / 2)) / 2
        return cls(start - spoke, np.array([spoke, spoke[::-1] * [-1, 1]]), 0.0, sweep)

    @property
    def closed(self) -> bool:  # type: ignore[override]
        return abs(abs(self.sweep) - 2 * pi) < 1e-12

    @cached_property
    def radius(self) -> float | None:
        """None for an ellipse."""
        a, b = np.linalg.svd(self.axes, compute_uv=False)
        return float(a) if a - b <= 1e-12 * a else None

    @cached_property
    def _start(self) -> np.ndarray:
        return self.centre + np.array([np.cos(self.first), np.sin(self.first)]) @ self.axes

    def at(self, t: Any) -> np.ndarray:
        # From the start, not from the centre, which is far away for a shallow arc.
        half = np.asarray(t)[..., None] * self.sweep / 2
        return self._start + 2 * np.sin(half) * self._across(self.first + half)

    def along(self, t: Tensor) -> Tensor:
        half, axes = t[..., None] * self.sweep / 2, like(self.axes, t)
        return like(self._start, t) + 2 * half.sin() * (
            (self.first + half).cos() * axes[1] - (self.first + half).sin() * axes[0]
        )

    def part(self, first: float, last: float) -> "Arc":
        return replace(self, first=self.first + first * self.sweep, sweep=(last - first) * self.sweep)

    def _across(self, angle: Any) -> np.ndarray:
        return np.cos(angle) * self.axes[1] - np.sin(angle) * self.axes[0]

    def velocity(self, t: Any) -> np.ndarray:
        return self.sweep * self._across(self.first + np.asarray(t)[..., None] * self.sweep)

    def reaching(self, direction: np.ndarray, origin: np.ndarray, places: np.ndarray, span: np.ndarray) -> np.ndarray:
        """With w the tangent of half the angle from the span's start, this is a quadratic in w."""
        angle = self.first + span[0] * self.sweep
        rise, drop = self._across(angle) @ direction, self._across(angle + pi / 2) @ direction
        rest = places - (self.at(span[0]) - origin) @ direction
        root = np.sqrt(np.maximum(rise**2 + rest * (2 * drop - rest), 0))
        return np.asarray(span[0] + 2 * np.arctan(rest / (rise + np.copysign(root, rise))) / self.sweep)

    def moved(self, matrix: np.ndarray, old: np.ndarray, new: np.ndarray) -> "Arc":
        return replace(self, centre=new + (self.centre - old) @ matrix, axes=self.axes @ matrix)

    def reversed(self) -> "Arc":
        return replace(self, first=self.first + self.sweep, sweep=-self.sweep)

    def export(self) -> dict[str, Any]:
        return {"centre": self.centre.tolist(), "axes": self.axes.tolist(), "first": self.first, "sweep": self.sweep}


class NotSmooth(ArithmeticError):
    """A curve has a kink, an infinite speed or no value near the t of `args[0]`."""


@dataclass(frozen=True, eq=False)
class Series(Curve):
    """Chebyshev `coefficients` (TERMS, panels, 2) between the `breaks`."""

    breaks: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, function: Callable[[np.ndarray], np.ndarray]) -> "Series":
        """Matches a function from t (M,) to points (M, 2). It is also tried between the nodes, for narrow bumps."""
        panels, waiting = [], [(0.0, 1.0)]
        trial = (np.arange(4096) + 0.5) / 4096
        expected = function(trial)
        noise = 4e-15 * np.abs(np.nan_to_num(expected, posinf=0, neginf=0)).max()
        while waiting:
            low, high = waiting.pop()
            values = function(low + (high - low) * (_NODES + 1) / 2)
            series, own = _TO_SERIES @ (values - values[0]), (low < trial) & (trial < high)
            series[0] += values[0]
            found = chebyshev.chebval((2 * trial[own] - low - high) / (high - low), series).T
            if np.abs(series[-4:]).max() <= noise and np.abs(found - expected[own]).max() <= 30 * noise:
                panels.append((low, series))
            elif high - low <= NARROWEST:
                raise NotSmooth((low + high) / 2)
            else:
                waiting += [((low + high) / 2, high), (low, (low + high) / 2)]
        coefficients = np.stack([series for _, series in panels], axis=1)
        # Terms that are only rounding would spoil the tangents.
        coefficients[np.maximum.accumulate(np.abs(coefficients)[::-1])[::-1] < noise / 16] = 0
        return cls(np.array([*(low for low, _ in panels), 1.0]), coefficients)

    @cached_property
    def _slopes(self) -> np.ndarray:
        return chebyshev.chebder(self.coefficients) * (2 / np.diff(self.breaks))[:, None]

    def _sum(self, coefficients: np.ndarray, t: Any) -> np.ndarray:
        panel = np.searchsorted(self.breaks[1:-1], t)
        low, high = self.breaks[panel], self.breaks[panel + 1]
        angles = np.arccos(np.clip((2 * t - low - high) / (high - low), -1, 1))
        terms = np.cos(np.multiply.outer(np.arange(len(coefficients)), angles))
        return np.asarray(np.einsum("k...,k...i->...i", terms, coefficients[:, panel]))

    def at(self, t: Any) -> np.ndarray:
        return self._sum(self.coefficients, t)

    def along(self, t: Tensor) -> Tensor:
        breaks = like(self.breaks, t)
        panel = torch.bucketize(t.detach().contiguous(), breaks[1:-1].contiguous())
        low, high = breaks[panel], breaks[panel + 1]
        x, (first, *others) = ((2 * t - low - high) / (high - low))[..., None], like(self.coefficients, t)[:, panel]
        after = later = torch.zeros_like(first)
        for row in reversed(others):  # Clenshaw's recurrence
            after, later = row + 2 * x * after - later, after
        return first + x * after - later

    def velocity(self, t: Any) -> np.ndarray:
        return self._sum(self._slopes, t)

    def tangent(self, t: Any) -> np.ndarray:
        """At an end where the curve stands still, that from just inside."""
        still = np.linalg.norm(self.velocity(t), axis=-1) < 1e-7 * np.abs(self._slopes).max()
        return super().tangent(np.where(still, np.clip(t, 1e-4, 1 - 1e-4), t))

    def _first_stations(self) -> np.ndarray:
        return np.interp(np.arange(0, len(self.breaks) - 0.99, 1 / 16), np.arange(len(self.breaks)), self.breaks)

    def moved(self, matrix: np.ndarray, old: np.ndarray, new: np.ndarray) -> "Series":
        return Series(
            self.breaks, np.concatenate([new + (self.coefficients[:1] - old) @ matrix, self.coefficients[1:] @ matrix])
        )

    def reversed(self) -> "Series":
        signs = (-1.0) ** np.arange(TERMS)[:, None, None]
        return Series(1 - self.breaks[::-1], signs * self.coefficients[:, ::-1])

    def export(self) -> dict[str, Any]:
        return {"breaks": self.breaks.tolist(), "coefficients": self.coefficients.tolist()}


def straight(start: np.ndarray, end: np.ndarray) -> Series:
    """A segment as a curve, to find where it meets others."""
    coefficients = np.zeros((TERMS, 1, 2))
    coefficients[:2, 0] = (start + end) / 2, (end - start) / 2
    return Series(np.array([0.0, 1.0]), coefficients)


def arc_through(start: np.ndarray, middle: np.ndarray, end: np.ndarray) -> Arc | None:
    """None if the points are in line."""
    first, second = middle - start, end - middle
    if abs(cross(first, second)) <= 1e-9 * np.hypot(*first) * np.hypot(*second):
        return None
    return Arc.from_to(start, end, 2 * float(turn_between(first, second)))
