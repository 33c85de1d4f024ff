# Your own callable, (polygon, rng) -> points, built as Class(**keys).
_target_: null
