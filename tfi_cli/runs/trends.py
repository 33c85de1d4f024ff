"""A sweep's outputs as curves over the key that it varies."""

from math import isfinite

import numpy as np

from tfi_cli.runs.comparison import OUTPUTS, Sweep, Variant
from tfi_cli.runs.graphs import Series, against_key


def _numbers(sweep: Sweep, key: str) -> dict[str, float] | None:
    """The number for each of a key's values, if all are numbers."""
    try:
        found = {variant.keys[key]: float(variant.keys[key]) for variant in sweep.variants}
    except ValueError:
        return None
    return found if all(map(isfinite, found.values())) else None


def _series(variants: list[Variant], figure: str, key: str, numbers: dict[str, float] | None) -> Series:
    """Bars span the seeds, widened by the estimated error."""
    variants = sorted(variants, key=lambda variant: numbers[variant.keys[key]]) if numbers else variants
    values, lows, highs = np.array([variant.spread(figure) or [np.nan] * 3 for variant in variants]).T
    errors = np.array([variant.error(figure) or 0.0 for variant in variants])
    words = [variant.keys[key] for variant in variants]
    return Series([numbers[word] for word in words] if numbers else words, values, lows - errors, highs + errors)


def trends(sweep: Sweep) -> tuple[str, bytes] | None:
    """The key and the figure. Of several keys it takes one of numbers, and then that with the most values."""
    figures = [figure for figure in sweep.figures if figure.startswith(OUTPUTS)]
    if not figures or not sweep.keys:
        return None
    key = max(sweep.keys, key=lambda key: (bool(_numbers(sweep, key)), len({v.keys[key] for v in sweep.variants})))
    groups: dict[str, list[Variant]] = {}
    for variant in sweep.variants:
        label = " ".join(f"{other}={value}" for other, value in variant.keys.items() if other != key)
        groups.setdefault(label, []).append(variant)
    curves = {
        figure.removeprefix(OUTPUTS): {
            label: _series(variants, figure, key, _numbers(sweep, key)) for label, variants in groups.items()
        }
        for figure in figures
    }
    return key, against_key(curves, key)
