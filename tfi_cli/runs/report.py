"""A sweep as a CSV file and as one self-contained HTML page."""

import csv
import io
from base64 import b64encode
from html import escape
from math import inf

from tfi_cli.runs.comparison import Sweep, Variant
from tfi_cli.runs.folder import ANIMATION, FIGURES, HISTORY, LINES, TIMES
from tfi_cli.runs.history import History

_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 2em; color: #222 }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .35em .7em; border-bottom: 1px solid #ddd; text-align: left; white-space: pre; vertical-align: top }
img { max-width: 100% } .wide { overflow-x: auto } .trouble { color: #a00 }
"""


def _inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    try:
        float(text)
    except ValueError:
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return text


def as_csv(sweep: Sweep) -> str:
    """A figure has three columns if some variant has several runs, and else one."""
    writer = csv.writer(buffer := io.StringIO(), lineterminator="\n")
    parts = (".median", ".min", ".max") if sweep.repeated else ("",)
    spreads = [figure + part for figure in sweep.figures for part in parts]
    writer.writerow(map(_inert, [*sweep.keys, "runs", "status", *spreads]))
    for variant in sweep.variants:
        numbers = [number for figure in sweep.figures for number in (variant.spread(figure) or [""] * 3)[: len(parts)]]
        writer.writerow([*map(_inert, variant.keys.values()), len(variant.runs), _inert(variant.statuses), *numbers])
    return buffer.getvalue()


def _image(png: bytes, description: str) -> str:
    kind = "gif" if png.startswith(b"GIF") else "png"
    return f'<img alt="{escape(description)}" src="data:image/{kind};base64,{b64encode(png).decode()}">'


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _fields(variant: Variant, sweep: Sweep) -> str:
    """Those of the run with the median loss."""
    ranked = sorted(variant.runs, key=lambda run: run.figures().get("loss", inf))
    run = ranked[(len(ranked) - 1) // 2]
    files = [run.path / FIGURES / f"{name}.png" for name in ("solution", "view", "modes", "outputs", LINES)]
    files.append(run.path / FIGURES / ANIMATION)
    images = [_image(file.read_bytes(), file.stem) for file in files if file.is_file() and not file.is_symlink()]
    caption = escape(sweep.name_of(run)) + ("" if images else " has no figures.")
    return f"<h3>{escape(variant.label)}</h3><p>{caption}</p>{''.join(images)}"


def _errors(sweep: Sweep) -> str:
    """Of the runs that had something to be compared with."""
    from tfi_cli.runs.figures import curves

    times = {v.label: [own for run in v.runs if (own := History.read(run.path / TIMES)).lines] for v in sweep.variants}
    if not (times := {label: own for label, own in times.items() if own}):
        return ""
    by_step = {label: [run.curve("error/max_abs") for run in own] for label, own in times.items()}
    by_time = {label: [run.curve("error/max_abs", "seconds") for run in own] for label, own in times.items()}
    return "<h2>Error</h2>\n" + "\n".join(
        _image(curves(named, "largest error", along=along), f"The error against {along}")
        for along, named in (("step", by_step), ("seconds", by_time))
    )


def as_html(sweep: Sweep) -> str:
    from tfi_cli.runs.figures import curves
    from tfi_cli.runs.trends import trends

    title = escape("tfi report: " + ", ".join(path.resolve().name for path in sweep.paths))
    rows = [
        _row("td", [*v.keys.values(), v.statuses, *(v.cell(f, "\n") for f in sweep.figures)]) for v in sweep.variants
    ]
    losses = {v.label: [History.read(run.path / HISTORY).curve("loss") for run in v.runs] for v in sweep.variants}
    spread = " Each cell holds the median and the range over seeds." if sweep.repeated else ""
    found = trends(sweep)
    outputs = f"<h2>Outputs</h2>\n{_image(found[1], f'The outputs against {found[0]}')}\n" if found else ""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
<p>{len(sweep.runs)} {"run" if len(sweep.runs) == 1 else "runs"}.{spread}</p>
<div class="wide"><table>{_row("th", [*sweep.keys, "status", *sweep.figures])}{"".join(rows)}</table></div>
{"".join(f'<p class="trouble">{escape(line)}</p>' for line in sweep.troubles)}
{outputs}<h2>Loss</h2>
{_image(curves(losses, "loss"), "The loss of every run")}
{_errors(sweep)}
<h2>Fields</h2>
{"".join(_fields(variant, sweep) for variant in sweep.variants)}
</body></html>
"""
