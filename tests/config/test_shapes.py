import numpy as np
import pytest
from catalogue import plan, rectangle, shaped

from tfi_cli import InputError

PLATE, CORE = rectangle(0, 0, 4, 4), rectangle(1, 1, 2, 2)
NAMED = PLATE | {"names": {"floor": [1], "sides": [1, 2]}}


def holed(**holes):
    return shaped(PLATE | {"holes": holes})


def layered(holes=None, **regions):
    geometry = PLATE | {"holes": holes or {}, "regions": regions}
    return shaped(geometry, 0, "-div(kappa*grad(u)) = 1", constants={"kappa": 1})


def circle(count, radius=1):
    angles = 2 * np.pi * np.arange(count) / count
    return {"vertices": (radius * np.c_[np.cos(angles), np.sin(angles)]).tolist()}


REFUSED = {
    "holes.core: its edge 1 of core crosses edge 2": holed(core=rectangle(1, 1, 5, 2)),
    "holes.core: its edge . of core touches edge 1.*notch": holed(core={"vertices": [[2, 0], [3, 1], [1, 1]]}),
    "holes.b: its edge . of b crosses edge . of a.*Join": holed(a=CORE, b=rectangle(1.5, 1.5, 3, 3)),
    "holes.b: its edge . of b touches edge . of a": holed(a=CORE, b=rectangle(2, 2, 3, 3)),
    "holes.bow.*crosses itself": holed(bow={"vertices": [[1, 1], [2, 1], [1, 2], [2, 2]]}),
    "vertices: the polygon touches itself": shaped({"vertices": [[0, 0], [4, 0], [4, 4], [2, 0], [0, 4]]}),
    "holes.far lies outside the outline": holed(core=CORE, far=rectangle(10, 10, 20, 20)),
    "holes.pin lies inside the hole core": holed(pin=rectangle(1.2, 1.2, 1.8, 1.8), core=CORE),
    "regions.far covers nothing": layered(far=rectangle(5, 0, 6, 4, kappa=2)),
    "regions.plug covers nothing": layered({"core": CORE}, plug=rectangle(1, 1, 2, 2, kappa=2)),
    "regions.under covers nothing": layered(under=rectangle(1, 1, 2, 2, kappa=2), over=rectangle(0, 0, 3, 3, kappa=3)),
    "regions.steel.constants.kapa is not among the constants. Did you mean kappa": layered(
        steel=rectangle(1, 1, 2, 2, kapa=2)
    ),
    r"no condition on edge 2, 3, 4\.": shaped(NAMED, {"named": {"floor": 0}}),
    "no condition on edge 1 of core": shaped(PLATE | {"holes": {"core": CORE}}, [0, 0, 0, 0]),
    "edge 1 has two conditions, boundary.named.floor and boundary.named.sides": shaped(
        NAMED, {"value": 0, "named": {"floor": 0, "sides": 1}}
    ),
    "edge 1 has two conditions, boundary.edges and boundary.named.floor": shaped(
        NAMED, {"edges": [0] * 4, "named": {"floor": 1}}
    ),
    "named.flor: no edges and no hole have that name. Did you mean floor": shaped(
        NAMED, {"value": 0, "named": {"flor": 1}}
    ),
    "names.roof: .* from 1 to 4": shaped(PLATE | {"names": {"roof": [5]}}),
}


@pytest.mark.parametrize("said", REFUSED)
def test_a_faulty_shape_is_named(said):
    with pytest.raises(InputError, match=said):
        plan(REFUSED[said])


def test_the_corners_of_all_loops_count_towards_the_limit():
    with pytest.raises(InputError, match=r"5,001 corners are too many. Use at most 5,000"):
        plan(shaped(circle(4997) | {"holes": {"core": rectangle(0, 0, 0.1, 0.1)}}))


def test_too_many_holes():
    with pytest.raises(InputError, match=r"geometry.holes: 501 are too many. Use at most 500"):
        plan(holed(**{f"h{i}": rectangle(1 + i / 500, 1, 1.001 + i / 500, 2) for i in range(501)}))
