from itertools import combinations

import numpy as np
import pytest
from catalogue import SQUARE, plan, problem
from matplotlib.backends.backend_agg import FigureCanvasAgg

from tfi_cli.geometry.mesh import fan
from tfi_cli.runs import drawing, figures
from tfi_cli.runs.ticks import ticks

SHAPES = {
    "bar": ((10, 1), (0, 0)),
    "post in millimetres": ((1e-3, 1e-2), (0, 0)),
    "foil": ((1, 1e-3), (0, 0)),
    "map coordinates": ((1, 0.7), (512345, -4e6)),
}


@pytest.fixture
def drawn(monkeypatch):
    """Each figure, laid out, in place of its PNG."""
    sheets = []

    def keep(figure):
        FigureCanvasAgg(figure).draw()
        sheets.append(figure)
        return png(figure)

    png = figures.png
    monkeypatch.setattr(figures, "png", keep)
    monkeypatch.setattr(drawing, "png", keep)
    return sheets


def number(label):
    return float(label.replace("\N{MINUS SIGN}", "-"))


def assert_legible(figure):
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        texts += [*axes.get_xticklabels(), *axes.get_yticklabels()]
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
    for name, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), name
    for (first, a), (second, b) in combinations(boxes, 2):
        assert not a.padded(1).overlaps(b), (first, second)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_text_collides_and_no_colour_bar_collapses(drawn, shape):
    size, corner = SHAPES[shape]
    member = plan(problem(np.array(SQUARE) * size + corner, [0, "u_n = 0", 0, 0])).problem
    mesh = fan(member.polygon, 50)
    s = (mesh.points[:, 0] - corner[0]) / size[0]
    panels = [
        figures.Panel(member.domain, mesh, u, "|error of grad u|", title="p = 0.55") for u in (300 + s / 1e3, s / 3e10)
    ]
    figures.fields(panels, 2)
    drawing.drawing(member, [], {"training points": mesh.points, "observations": mesh.points[:3]})
    for figure in drawn:
        assert_legible(figure)
    for bar, panel in zip(drawn[0].axes[1::2], panels, strict=True):
        assert bar.bbox.height >= 140 and bar.bbox.width >= 10
        values = [number(label.get_text()) for label in bar.get_yticklabels()]
        assert len(values) >= 3 and values == pytest.approx(bar.get_yticks(), abs=1e-6 * np.ptp(panel.values))
    axes = drawn[1].axes[0]
    assert ("stretched" in axes.get_xlabel()) == (shape == "foil")
    training, sensors = axes.collections[:2]
    assert sensors.get_sizes() >= max(30, 2 * training.get_sizes()[0]) and sensors.zorder > training.zorder


def test_a_label_is_the_number_at_its_tick():
    rng = np.random.default_rng(0)
    for _ in range(300):
        span = 10 ** rng.uniform(-16, 12)
        low = span * rng.choice([0, -0.4, 1, -1e4, 1e9]) * rng.random()
        places, labels = ticks(low, low + span, rng.uniform(0.5, 8), across=rng.random() < 0.5)
        assert [number(label) for label in labels] == pytest.approx(places, abs=1e-4 * span)
        assert places and low - 1e-4 * span <= places[0] and places[-1] <= low + 1.0001 * span


@pytest.mark.parametrize("spread", [1e-7, 1e-15, 0])
def test_a_settled_unknown_is_read_off_its_axis(drawn, spread):
    figures.curves({"k": [(np.arange(3), 2.5 + spread * np.arange(3))]}, "unknowns", log=False)
    (axes,) = drawn[0].axes
    assert not axes.yaxis.get_offset_text().get_text()
    assert all(number(label.get_text()) == pytest.approx(2.5, rel=0.06) for label in axes.get_yticklabels())


def test_the_loss_shows_where_the_optimizer_changed(tfi, drawn):
    words = ["experiment=laplace_square", "optimizer.adam.epochs=3", "optimizer.lbfgs.epochs=2"]
    tfi("run", *words, "output_dir=run", status=None)
    (figure,) = (figure for figure in drawn if figure.axes[0].get_ylabel() == "loss")
    assert list(figure.axes[0].lines[-1].get_xdata()) == [3, 3]
    assert figure.legends[0].get_texts()[-1].get_text() == "Adam to LBFGS, after step 3"
