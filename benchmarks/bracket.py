"""Write the gallery's drawing: an L-shaped mounting bracket, 80 by 60 millimetres, with two bolt holes and a slot."""

from pathlib import Path

import ezdxf

DRAWING = Path(__file__).parents[1] / "experiments/data/bracket.dxf"
COLOURS = {"wall": 1, "bolts": 5, "slot": 3, "air": 7, "notes": 8}


def write(path: Path) -> None:
    document = ezdxf.new("R2000", units=ezdxf.units.MM)  # the first version that declares its units
    for name, colour in COLOURS.items():
        document.layers.add(name, color=colour)
    wall, bolts, slot, air, notes = ({"layer": name} for name in COLOURS)
    space = document.modelspace()

    space.add_line((0, 0), (0, 60), wall)
    for start, end in [((0, 0), (70, 0)), ((70, 20), (32, 20)), ((20, 32), (20, 60)), ((20, 60), (0, 60))]:
        space.add_line(start, end, air)
    space.add_arc((70, 10), 10, -90, 90, dxfattribs=air)
    space.add_arc((32, 32), 12, 180, 270, dxfattribs=air)

    document.blocks.new("M6_CLEARANCE").add_circle((0, 0), 3.3)
    for centre in [(10, 12), (10, 48)]:
        space.add_blockref("M6_CLEARANCE", centre, bolts)
    space.add_lwpolyline([(48, 6, 0), (68, 6, 1), (68, 14, 0), (48, 14, 1)], "xyb", close=True, dxfattribs=slot)

    space.add_linear_dim((0, -10), (0, 0), (80, 10), dimstyle="Standard", dxfattribs=notes).render()
    space.add_text("BRACKET, 4 THICK", height=3, dxfattribs=notes).set_placement((35, 45))
    document.saveas(path)


if __name__ == "__main__":
    ezdxf.options.write_fixed_meta_data_for_testing = True  # no dates or random identifiers
    write(DRAWING)
