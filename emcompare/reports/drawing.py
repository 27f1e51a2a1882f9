"""Draw figures: one colour for each algorithm, with dashes and marks for printing in grey."""

import math
import textwrap
import threading
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox

from emcompare.reports.document import Figure, HeatMap, Panel, Picture, plain, shortened
from emcompare.reports.heat_map import draw_heat_map

_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 1.5)))
_MARKS = "os^Dv<>PXp*h"
_LOOKS = {
    "em": ("#000000", "o", 0),
    "em_lbfgs": ("#d55e00", "D", 4),
    "squarem": ("#0072b2", "s", 1),
    "daarem": ("#009e73", "^", 2),
    "aifs": ("#cc3377", "v", 1),
    "ifs": ("#22b0b8", "P", 2),
    "pxem": ("#b8860b", "X", 3),
    "ecm": ("#6b8e23", "<", 2),
    "mcem": ("#e69f00", "x", 1),
    "hybrid": ("#882255", "p", 3),
    "em_gradient": ("#332288", ">", 1),
    "titterington": ("#7a9a01", "h", 3),
    "scoring": ("#aa4499", "*", 4),
    "newton": ("#8c510a", "d", 0),
    "louis_aitken": ("#117733", "+", 3),
    "aitken": ("#c03030", "H", 1),
    "parabolic": ("#999933", "1", 4),
    "zal": ("#7b68ee", "X", 3),
    "decme": ("#ee7788", "2", 0),
    "nesterov": ("#5f6f7f", "3", 2),
    "epsilon": ("#00808f", "4", 1),
    "anderson": ("#a0522d", "d", 1),
    "acx": ("#e69f00", "P", 0),
    "shifted_anderson": ("#984ea3", "h", 3),
    "lbfgs": ("#4d9de0", "*", 0),
    "res": ("#0072b2", "o", 0),
    "rem": ("#009e73", "+", 1),
    "fdm": ("#d55e00", "x", 2),
    "sem": ("#aa4499", "s", 3),
}
"""Each family's colour, mark and dashes."""
_OTHER_COLOURS = ("#e41a1c", "#984ea3", "#1b7837", "#a65628", "#f032a6", "#2166ac")
_STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 3,
    "text.parse_math": False,  # A user's `$` or `_` is text.
    "svg.fonttype": "none",
    "svg.hashsalt": "emcompare",
    "pdf.fonttype": 42,
}
_ONE_AT_A_TIME = threading.Lock()
"""Matplotlib's settings are global. A second thread would mistake ours for the user's."""
_WIDTH = 7.0
_MARKS_PER_LINE = 7
_MOST_POINTS = 400
_LONGEST_LABEL = 48
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def draw(picture: Picture, paths: Sequence[Path]) -> None:
    """The same picture gives the same bytes."""
    with _own_style():
        assert isinstance(picture, Figure | HeatMap)
        canvas = _draw_figure(picture) if isinstance(picture, Figure) else draw_heat_map(picture)
        ConstrainedLayoutEngine().execute(canvas)
        canvas.set_layout_engine("none")
        for axes in canvas.axes:  # The layout's last bits vary, and SVG names clips by them.
            axes.set_position(Bbox(axes.get_position().get_points().round(4)))
        for path in paths:
            undated = {"Date" if path.suffix == ".svg" else "CreationDate": None}
            canvas.savefig(path, metadata={"Creator": None, **undated})


def _draw_figure(figure: Figure) -> Canvas:
    columns = min(figure.columns, len(figure.panels))
    rows, looks = math.ceil(len(figure.panels) / columns), _looks(figure)
    widest = 0.6 + 0.065 * min(max(map(len, looks)), _LONGEST_LABEL)  # In inches.
    key_rows = math.ceil(len(looks) / max(1, _WIDTH // widest)) if columns > 1 else 0
    height = rows * (2.8 if len(figure.panels) < 3 else 2.1) + 0.17 * key_rows + 0.1
    canvas, lines = Canvas((_WIDTH, height), layout="constrained"), {}
    for place, panel in enumerate(figure.panels, 1):
        axes = canvas.add_subplot(rows, columns, place)
        lines.update(own := _draw_panel(axes, panel, looks))
        if own and not key_rows:  # A single column leaves room for a key beside each panel.
            _draw_key(axes, own, loc="center left", bbox_to_anchor=(1.01, 0.5))
    if key_rows:
        _draw_key(canvas, lines, loc="outside lower center", ncols=math.ceil(len(lines) / key_rows))
    return canvas


def _draw_key(owner: Axes | Canvas, lines: dict[str, Any], **place: Any) -> None:
    """The labels go in afterwards, since Matplotlib drops one that starts with an underscore."""
    key = owner.legend(list(lines.values()), ["key"] * len(lines), **place)
    for text, label in zip(key.get_texts(), lines, strict=True):
        text.set_text(shortened(label, _LONGEST_LABEL))


@contextmanager
def _own_style() -> Iterator[None]:
    """Matplotlib's factory settings and ours, whatever the user's are. Theirs are then put back."""
    factory = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"}
    with _ONE_AT_A_TIME, mpl.rc_context(factory | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _looks(figure: Figure) -> dict[str, dict[str, Any]]:
    """Each label's line. Variants of one algorithm share its colour, and differ in the rest."""
    families = {each.label: each.family for panel in figure.panels for each in panel.series}
    looks: dict[str, dict[str, Any]] = {}
    for label, family in families.items():
        code = zlib.crc32(family.encode())
        other = _OTHER_COLOURS[code % len(_OTHER_COLOURS)], _MARKS[code % len(_MARKS)], code
        colour, mark, dash = _LOOKS.get(family, other)
        if variant := sum(each < label for each in families if families[each] == family):
            mark = _MARKS.replace(mark, "")[variant % (len(_MARKS) - 1)]
        dashes = _DASHES[(dash + 3 * variant) % len(_DASHES)]
        looks[label] = {"color": colour, "marker": mark, "linestyle": dashes, "fillstyle": "none"}
        if not family:
            looks[label] = {"color": "#999999", "linewidth": 2.5, "zorder": 1.5}
    return looks


def _draw_panel(axes: Axes, panel: Panel, looks: dict[str, dict[str, Any]]) -> dict[str, Any]:
    handles = {}
    for place, series in enumerate(panel.series):
        # Both ends stay, and on a log axis, the early points that it spreads out.
        spacing = np.geomspace if panel.log_x else np.linspace
        kept = np.unique(spacing(1, len(series.x), _MOST_POINTS).round().astype(int) - 1)
        kept = kept if len(series.x) > _MOST_POINTS else np.arange(len(series.x))
        x, y = series.x[kept], series.y[kept]
        along = np.log(x) if panel.log_x else x
        offset = (place + 1) / len(panel.series)
        targets = along[0] + np.ptp(along) * (np.arange(_MARKS_PER_LINE) + offset) / _MARKS_PER_LINE
        marked = np.unique(np.abs(along[:, None] - targets).argmin(axis=0)).tolist()
        style = "steps-post" if series.stairs else "default"
        lines = axes.plot(x, y, drawstyle=style, markevery=marked, **looks[series.label])
        handles[series.label] = lines[0]
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    for axis, logarithmic in ((axes.xaxis, panel.log_x), (axes.yaxis, panel.log_y)):
        if logarithmic:
            low, high = axis.get_view_interval()
            axis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if high < 40 * low else (1,), numticks=7)
            )
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter(
                FuncFormatter(_power if low < 5e-4 or high > 2e4 else _decimal)
            )
    if not panel.log_x:
        whole = all((each.x == each.x.round()).all() for each in panel.series)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    title = textwrap.fill(plain(panel.title), 34, max_lines=2)
    axes.set(xlabel=plain(panel.x_label), ylabel=panel.y_label, title=title)
    return handles


def _decimal(value: float, _: int) -> str:
    return f"{value:g}"


def _power(value: float, _: int) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    return (
        ("" if digit == "1" else f"{digit}·") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    )
