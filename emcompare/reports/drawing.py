"""Draw pictures, with a colour for each algorithm, and dashes and marks for printing in grey.

Every picture is as wide as a page of text, so that its type is printed at its true size. Its
parts are placed in inches from the top left corner. Matplotlib's own layout would take most of
the time that a report needs.
"""

import io
import math
import re
import textwrap
import threading
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure as Canvas
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from emcompare.reports.document import Figure, Panel, Series, plain, shortened

Look = dict[str, Any]

WIDTH = 7.0
LONGEST_LABEL = 40
BLUE, ORANGE = "#0072b2", "#d55e00"
_COLOURS = (
    *("#000000", ORANGE, BLUE, "#009e73", "#7b3294", "#e69f00"),
    *("#56b4e9", "#e377c2", "#7f4f24", "#8fa31e", "#6b7785"),
)
"""Okabe and Ito's (2008) colours, which colour-blind readers can tell apart, and four more."""
_USUAL = {
    **{"em": 0, "em_lbfgs": 1, "squarem": 2, "daarem": 3, "shifted_anderson": 4, "lbfgs": 6},
    **{"aifs": 4, "ifs": 6, "res": 2, "rem": 3, "fdm": 1, "sem": 4, "case": 2, "option": 2},
}
"""The index of the colour that a family has in every report, unless a neighbour has taken it."""
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 1.5)))
_MARKS = "oDs^v<>PXp*h"
_GUIDE: Look = {"color": "#b0b0b0", "linewidth": 2, "zorder": 1.5}
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titley": 1,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.pad": 0,
    "ytick.major.pad": 0,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1,
    "legend.borderaxespad": 0,
    "text.parse_math": False,  # A user's `$` or `_` is text.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}
_ONE_AT_A_TIME = threading.Lock()
"""Matplotlib's settings are global. A second thread would mistake ours for the user's."""
_MOST_POINTS = 200
_LEFT = 0.56
"""The room for the name and the numbers of a vertical axis."""
_KEY_LINE, _KEY_SAMPLE = 0.155, 0.4
"""The height of a line of a key, and the width that it needs besides its text."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SHOWN, _OPTIONAL, _KEY = "shown ", "optional ", "key"
"""The ids of the groups that a page's script acts on. The first two are followed by a label."""
_NAMESPACES = re.compile(r' xmlns(:\w+)?="[^"]*"')
_GEOMETRY = ("d", "x", "y", "width", "height", "transform")
_DECIMAL = re.compile(r"-?\d+\.\d+")
_NO_ROTATION = re.compile(r"rotate\(-?0( [^)]*)?\)")
_FONTS = re.compile("'DejaVu Sans'[^;]*")


class Drawn(NamedTuple):
    """A picture in each of its forms. The same picture gives the same bytes."""

    svg: str
    element: str
    """The SVG for inside a page, with the series that a reader may ask for."""
    pdf: bytes


@contextmanager
def own_style() -> Iterator[None]:
    """Matplotlib's factory settings and ours, whatever the user's are. Theirs are then put back."""
    factory = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"}
    with _ONE_AT_A_TIME, mpl.rc_context(factory | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def finished(canvas: Canvas, name: str) -> Drawn:
    canvas.savefig(svg := io.StringIO(), format="svg")
    for axes in canvas.axes:
        for each in axes.get_children():
            if (each.get_gid() or "").startswith(_OPTIONAL):
                each.remove()
    canvas.savefig(pdf := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    return Drawn(*_compacted(svg.getvalue(), name), pdf.getvalue())


def choose_looks(figures: Iterable[Figure], highlighted: str) -> dict[str, Look]:
    """Each label's line, which it keeps throughout a report.

    Labels that share a key get different colours, as long as there are enough. Labels that share
    a colour differ in their marks and dashes.
    """
    families: dict[str, str] = {}
    neighbours: dict[str, set[str]] = defaultdict(set)
    for figure in figures:
        for panels in [[each] for each in figure.panels] if figure.own_keys else [figure.panels]:
            series = [each for panel in panels for each in panel.series if each.family]
            families |= {each.label: each.family for each in series if each.label not in families}
            shown = {each.label for each in series if not each.optional}
            for label in shown:
                neighbours[label] |= shown
    firsts = {family: label for label, family in reversed(families.items())}
    usual = {highlighted: _COLOURS.index(ORANGE)} if highlighted in families else {}
    for family in filter(firsts.__contains__, _USUAL):
        usual.setdefault(firsts[family], _USUAL[family])
    chosen: dict[str, int] = {}
    looks = {}
    for label in dict.fromkeys([*usual, *families]):
        uses, near = Counter(chosen.values()), Counter(map(chosen.get, neighbours[label]))
        # Black is kept for plain EM.
        colour = min(range(1, len(_COLOURS)), key=lambda each: (near[each], uses[each]))
        if label in usual and not near[usual[label]]:
            colour = usual[label]
        chosen[label] = colour
        looks[label] = {
            "color": _COLOURS[colour],
            "marker": _MARKS[(colour + 5 * uses[colour]) % len(_MARKS)],
            "linestyle": _DASHES[(colour + uses[colour]) % len(_DASHES)],
            "fillstyle": "none",
        }
    return looks


class _Layout:
    """The sizes of a figure's panels and keys, in inches. Each panel lies in a cell."""

    def __init__(self, figure: Figure) -> None:
        panels = figure.panels
        self.columns = min(figure.columns, len(panels))
        self.key_beside = len(panels) == 1 and not figure.choice
        self.own_keys = figure.own_keys and not self.key_beside
        # An axis is named once, at the edge of the figure, if every panel has the same one.
        self.one_x = len({each.x_label for each in panels}) == 1 and not self.own_keys
        self.one_y = len({each.y_label for each in panels}) == 1

        labels = {each.label for panel in panels for each in panel.series if not each.optional}
        entry = _KEY_SAMPLE + widest(labels, 7.5)
        margins = 0.64 + (entry + 0.08) * self.key_beside
        self.cell = WIDTH if self.key_beside else min(WIDTH / self.columns, 5.2)
        if self.one_y and self.columns > 2:
            self.cell, margins = (WIDTH - 0.16) / self.columns, 0.48
        self.width = self.cell - margins
        self.height = min(max(0.75 * self.width, 1.05), 1.8 if self.own_keys else 2.3)
        letters = int((self.width + 0.3) / 0.061)
        self.titles = [textwrap.fill(plain(each.title), letters, max_lines=2) for each in panels]
        if panels[0].x_range and panels[0].x_range == panels[0].y_range:
            self.width = self.height = min(self.width, 2.8)
        self._indent = (WIDTH - self.width - margins) / 2 if self.columns == 1 else 0

        entries = max(len(each.series) for each in panels) if self.own_keys else len(labels)
        across = max(1, (self.cell if self.own_keys else WIDTH) // (entry + 0.1))
        self.key_rows = entries if self.key_beside else math.ceil(entries / across)
        key = _KEY_LINE * self.key_rows * (not self.key_beside)
        self._above = 0.1 + 0.13 * max(len(each.splitlines()) for each in self.titles)
        self._row = self._above + self.height + (0.2 if self.one_x else 0.4) + key * self.own_keys
        self.bottom = math.ceil(len(panels) / self.columns) * self._row + 0.2 * self.one_x
        self.size = WIDTH, self.bottom + key * (not self.own_keys) + 0.1

    def corner(self, index: int) -> tuple[float, float]:
        row, column = divmod(index, self.columns)
        return self._indent + _LEFT + self.cell * column, self._above + self._row * row


def draw_figure(figure: Figure, looks: Mapping[str, Look]) -> Canvas:
    layout, lines = _Layout(figure), {}
    canvas, width, height = Canvas(layout.size), layout.width, layout.height
    for index, panel in enumerate(figure.panels):
        x, y = layout.corner(index)
        axes = add_axes(canvas, x, y, width, height)
        lines.update(own := _draw_panel(axes, panel, looks, width))
        axes.set_title(layout.titles[index])
        if not layout.one_x or index + layout.columns >= len(figure.panels):
            write(canvas, x + width / 2, y + height + 0.29, panel.x_label)
        if not layout.one_y or index % layout.columns == 0:
            write(canvas, x - 0.47, y + height / 2, panel.y_label, rotation=90)
        if layout.own_keys:
            _draw_key(canvas, own, x - _LEFT + layout.cell / 2, y + height + 0.4, layout.key_rows)
        elif layout.key_beside:
            _draw_key(canvas, own, x + width + 0.06, y + height / 2, layout.key_rows, "center left")
    if not (layout.key_beside or layout.own_keys):
        _draw_key(canvas, lines, WIDTH / 2, layout.bottom + 0.02, layout.key_rows)
    return canvas


def _draw_key(
    canvas: Canvas, lines: dict[str, Any], x: float, y: float, rows: int, loc: Any = "upper center"
) -> None:
    """The labels go in afterwards, since Matplotlib drops one that starts with an underscore."""
    samples, names = list(lines.values()), ["key"] * len(lines)
    key = canvas.legend(
        samples,
        names,
        loc=loc,
        bbox_to_anchor=fractions(canvas, x, y),
        ncols=math.ceil(len(lines) / rows),
    )
    key.set_gid(_KEY)
    for text, label in zip(key.get_texts(), lines, strict=True):
        text.set_text(shortened(label, LONGEST_LABEL))


def _draw_panel(
    axes: Axes, panel: Panel, looks: Mapping[str, Look], width: float
) -> dict[str, Any]:
    """Returns the line of each label that belongs in the key."""
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    handles = {}
    for place, series in enumerate(panel.series, 1):
        look = looks[series.label] if series.family else _GUIDE
        marks = (np.arange(count := round(2 * width)) + place / len(panel.series)) / count
        line, *others = _draw_series(axes, series, look, panel.log_x, marks)
        for each in (line, *others):
            each.set_gid((_OPTIONAL if series.optional else _SHOWN) + plain(series.label))
        if not series.optional:
            handles[series.label] = line
    axes.set_xlim(panel.x_range or axes.get_xlim())
    axes.set_ylim(panel.y_range or axes.get_ylim())
    whole = all((each.x == each.x.round()).all() for each in panel.series)
    set_ticks(axes.xaxis, round(2.5 * width), whole, panel.missed_at)
    set_ticks(axes.yaxis, 5 if width < 2 else 7, False, panel.missed_at)
    return handles


def _draw_series(axes: Axes, series: Series, look: Look, log_x: bool, marks: Any) -> list[Any]:
    """A long line is thinned, and gets marks only at these fractions of its length."""
    x, y = series.x, series.y
    if not series.joined:
        points: Look = look | {"linestyle": "none", "markeredgewidth": 0.8}
        return axes.plot(x, y, **points)
    if len(x) > _MOST_POINTS:  # Both ends stay, and on a log axis, the early points.
        spacing = np.geomspace if log_x else np.linspace
        kept = np.unique(spacing(1, len(x), _MOST_POINTS).round().astype(int) - 1)
        x, y = x[kept], y[kept]
    along = np.log(x) if log_x else x
    nearest = np.abs(along[:, None] - along[0] - np.ptp(along) * marks).argmin(axis=0)
    marked = np.unique(nearest).tolist() if len(x) > 10 else None
    style = "steps-post" if series.stairs else "default"
    drawn: list[Any] = axes.plot(x, y, drawstyle=style, markevery=marked, **look)
    if series.band:
        drawn.append(axes.fill_between(series.x, *series.band, fc=look["color"], alpha=0.15, lw=0))
    if crossed := list(series.crossed):
        drawn += axes.plot(series.x[crossed], series.y[crossed], "x", c=look["color"], ms=9)
    return drawn


def set_ticks(axis: Axis, most: int, whole: bool = False, missed_at: float | None = None) -> None:
    """About `most` round values, and the word "miss" at the value that stands for one."""
    low, high = axis.get_view_interval()
    if logarithmic := axis.get_scale() == "log":
        decades = math.log10(high / low)
        steps: tuple[float, ...] = (1, 2, 5) if 3 * decades < most else (1,)
        if 9 * decades < most:
            steps = (1, 1.5, 2, 3, 5, 7)
        ticks = LogLocator(subs=steps, numticks=max(most, 3) + 1).tick_values(low, high)
    else:
        locator = MaxNLocator(max(most, 3), steps=[1, 2, 5, 10], integer=whole)
        ticks = locator.tick_values(low, high)
    top = high if missed_at is None else missed_at**3 / high**2  # This leaves room for the word.
    powers = logarithmic and (low < 5e-4 or high > 2e4)
    names = {x: _power(x) if powers else _decimal(x) for x in ticks if low <= x <= top}
    names |= {missed_at: "miss"} if missed_at else {}
    axis.set_minor_locator(NullLocator())
    axis.set_ticks(list(names), list(names.values()))


def _decimal(value: float) -> str:
    return f"{round(value, 12) + 0.0:g}".replace("-", "−")


def _power(value: float) -> str:
    digit, exponent = f"{value:.1e}".replace(".0", "").split("e")
    return f"{digit}·" * (digit != "1") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def fractions(canvas: Canvas, x: float, y: float) -> tuple[float, float]:
    """Matplotlib's coordinates for a point that is given in inches from the top left corner."""
    return x / canvas.get_figwidth(), 1 - y / canvas.get_figheight()


def add_axes(canvas: Canvas, x: float, y: float, width: float, height: float) -> Axes:
    size = width / canvas.get_figwidth(), height / canvas.get_figheight()
    return canvas.add_axes((*fractions(canvas, x, y + height), *size))


def write(canvas: Canvas, x: float, y: float, text: str, **style: Any) -> None:
    """One line of text, which is centred on the point unless `style` says otherwise."""
    centred: Look = {"ha": "center", "va": "center_baseline", "rotation_mode": "anchor"}
    canvas.text(*fractions(canvas, x, y), plain(text), **centred | style)


def widest(labels: Iterable[str], size: float = 8) -> float:
    """The width in inches of the longest of some labels, in type of this size."""
    return size * max((_width(shortened(each, LONGEST_LABEL)) for each in labels), default=0)


@cache
def _width(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=1), False)[0] / 72


def _compacted(source: str, name: str) -> tuple[str, str]:
    """Matplotlib's SVG at a third of its size: as a file, and as an element of a page.

    Coordinates are rounded to a tenth of a point, and each style and definition is stated once.
    Names follow from the figure's name or from what they stand for, so figures can share a page.
    """
    body = re.sub(r"<metadata>.*</metadata>", "", source[source.index("<svg") :], flags=re.DOTALL)
    tag, _, rest = body.partition(">")
    drawn = fromstring(_NAMESPACES.sub("", tag) + ">" + rest.replace(' xlink:href="', ' href="'))
    page = _rebuilt(drawn, name, for_page=True)
    file = _rebuilt(drawn, name, for_page=False)
    file.set("xmlns", "http://www.w3.org/2000/svg")
    return tostring(file, encoding="unicode") + "\n", tostring(page, encoding="unicode")


def _rebuilt(drawn: Element, name: str, for_page: bool) -> Element:
    defined = {each.get("id", ""): each for defs in drawn.iter("defs") for each in defs}
    size = {key: _rounded(drawn.attrib[key]) for key in ("width", "height", "viewBox")}
    root = Element("svg", size | {"stroke-linejoin": "round"})
    sheet, definitions = SubElement(root, "style"), SubElement(root, "defs")
    styles: dict[str, str] = {}
    ids: dict[str, str] = {}

    def reference(old: str) -> str:
        if old not in ids:
            ids[old] = f"{_digest(name)}-{len(ids)}"
            (definition,) = copied(defined[old])
            definition.set("id", ids[old])
            definitions.append(definition)
        return f"#{ids[old]}"

    def copied(element: Element) -> Iterator[Element]:
        """An element in its short form. A group that only has a name gives up its children."""
        group, new = element.get("id", ""), Element(element.tag)
        if element.tag == "defs" or (group.startswith(_OPTIONAL) and not for_page):
            return
        for key, value in element.items():
            if key in _GEOMETRY and (value := _NO_ROTATION.sub("", _rounded(value)).strip()):
                new.set(key, value)
            elif key == "style":
                style = re.sub(r"([:;]) ", r"\1", _FONTS.sub("'DejaVu Sans',sans-serif", value))
                new.set("class", styles.setdefault(style, _digest(style)))
            elif key in ("href", "clip-path"):
                new.set(key, re.sub(r"#(\w+)", lambda found: reference(found[1]), value))
            elif key not in ("id", *_GEOMETRY):
                new.set(key, value)
        if for_page and group.startswith((_SHOWN, _OPTIONAL)):
            new.set("data-series", group.partition(" ")[2])
            new.set("display", "none" if group.startswith(_OPTIONAL) else "inline")
        elif for_page and group == _KEY:
            new.set("data-key", "")
        new.text = element.text if element.tag == "text" else None
        new.tail = "\n"
        new.extend(each for child in element for each in copied(child))
        yield from new if new.tag == "g" and not new.attrib else [new]

    root.extend([each for child in drawn for each in copied(child)])
    sheet.text = "".join(f".{name}{{{style}}}\n" for style, name in styles.items())
    return root


def _rounded(numbers: str) -> str:
    """Shorten the numbers in an attribute, and drop the spaces around a path's commands."""
    short = _DECIMAL.sub(lambda found: f"{round(float(found[0]), 1) + 0.0:g}", numbers)
    return re.sub(r"\s*([MLCQz])\s+", r"\1", short)


def _digest(text: str) -> str:
    return f"s{zlib.crc32(text.encode()):x}"
