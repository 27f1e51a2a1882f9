"""Draw the pictures that have a row for each algorithm: intervals, box plots and the heat map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Patch, Rectangle

from emcompare.reports.document import Chart, HeatMap, RowPicture, Spread, Strip, Tile, shortened
from emcompare.reports.drawing import (
    BLUE,
    LONGEST_LABEL,
    ORANGE,
    WIDTH,
    add_axes,
    fractions,
    set_ticks,
    widest,
    write,
)
from emcompare.reports.wording import MISSES
from emcompare.results.schema import Outcome

_ROW, _TILE = 0.16, 0.215
"""The height of a row of a chart and of a heat map, in inches."""
_NARROWEST_TILE, _WIDEST_TILE = 0.28, 0.9
"""The narrowest holds four digits."""
_BAR = 0.22
"""The share of a tile's height that shows its misses."""
_SLANT = 50
_BLUES = LinearSegmentedColormap.from_list("cost", ["#6fa8d6", "#c3daee", "#f3f7fb"])
_PALEST_RATIO = 100
"""The multiple of the least cost that gets the palest blue."""
_MISSES = {
    MISSES[Outcome.BEST].verb: ("#b07cc6", "#e6d5ed", "↩"),
    MISSES[Outcome.STATIONARY].verb: ("#6f6a75", "#dedce0", "○"),
    MISSES[Outcome.SHORT].verb: ("#d9b500", "#f8efb8", "△"),
    MISSES[Outcome.BUDGET].verb: ("#ee8a1a", "#fde6cb", "∞"),
    MISSES[Outcome.FAILURE].verb: ("#c0202f", "#f4c3c5", "×"),
}
"""For each kind of miss: the colour of its bar, that of a tile in which every run missed, and a
mark for such a tile, which serves when it is printed in grey."""


def draw_rows(picture: Chart | HeatMap) -> Canvas:
    return _draw_chart(picture) if isinstance(picture, Chart) else _draw_heat_map(picture)


def _draw_chart(chart: Chart) -> Canvas:
    top, height = 0.08 + 0.14 * any(e.remarks for e in chart.strips), _ROW * len(chart.rows) + 0.05
    canvas, x = Canvas((WIDTH, top + height + 0.45)), _names_width(chart)
    rows = top + height * (np.arange(len(chart.rows)) + 0.5) / len(chart.rows)
    _write_names(canvas, chart, x, rows)
    margins = [
        0.22 + widest([strip.remarks, *(each.remark for each in strip.spreads)], 7.5)
        for strip in chart.strips
    ]
    width = (WIDTH - x - sum(margins)) / len(margins)
    for strip, margin in zip(chart.strips, margins, strict=True):
        _draw_strip(add_axes(canvas, x, top, width, height), strip, width)
        write(canvas, x + width / 2, top + height + 0.29, shortened(strip.x_label, int(17 * width)))
        remarks = [
            (top - 0.07, strip.remarks),
            *zip(rows, (e.remark for e in strip.spreads), strict=True),
        ]
        for y, remark in (each for each in remarks if each[1]):
            write(canvas, x + width + 0.08, y, remark, ha="left", size=7.5, color="#555555")
        x += width + margin
    return canvas


def _draw_strip(axes: Axes, strip: Strip, width: float) -> None:
    axes.set_xscale("log" if strip.log_x else "linear")
    axes.spines["left"].set_visible(False)
    most = max((count for each in strip.spreads for _, count in each.dots), default=1)
    for y, spread in enumerate(strip.spreads):
        if y % 2 == 0:
            axes.axhspan(y - 0.5, y + 0.5, fc="#f5f5f5", lw=0, zorder=0)
        colour = ORANGE if spread.marked else BLUE
        _draw_spread(axes, spread, y, colour, strip.boxes)
        for value, count in spread.dots:
            size = 2.5 if strip.boxes else max(10 * math.sqrt(count / most), 2)
            axes.plot(value, y, "o", c=colour, ms=size, mew=0, alpha=0.7)
    if strip.guide is not None:
        axes.axvline(strip.guide, c="#555555", lw=0.7, zorder=1.5)
    axes.margins(x=0.06)
    axes.set(ylim=(len(strip.spreads) - 0.5, -0.5), yticks=[])
    set_ticks(axes.xaxis, round(2.5 * width))


def _draw_spread(axes: Axes, spread: Spread, y: int, colour: str, boxed: bool) -> None:
    if spread.outer:
        axes.plot(spread.outer, [y, y], c=colour, lw=0.7)
    if spread.inner and boxed:
        low, high = spread.inner
        fill = "#f6d9c2" if spread.marked else "#cfe3f1"
        box = Rectangle((low, y - 0.32), high - low, 0.64, fc=fill, ec=colour, lw=0.7, zorder=2.1)
        axes.add_patch(box)
    elif spread.inner:
        axes.plot(spread.inner, [y, y], c=colour, lw=2.8, solid_capstyle="butt")
    if spread.centre is not None:
        mark: dict[str, Any] = {"marker": "D" if spread.marked else "o", "mfc": "white", "ms": 4}
        mark = {"marker": "|", "ms": 7.4, "mew": 1.5} if boxed else mark
        axes.plot(spread.centre, y, c=colour, zorder=2.2, **mark)


def _draw_heat_map(heat: HeatMap) -> Canvas:
    """If the columns are too many to be legible side by side, they continue in a block below."""
    left, longest = _names_width(heat), widest(heat.columns, 7.5)
    overhang = math.cos(math.radians(_SLANT)) * widest(heat.columns[-1:], 7.5) / 2
    room = WIDTH - left - 0.05
    slanted = longest + 0.08 > min(room / len(heat.columns), _WIDEST_TILE)
    count = math.ceil(len(heat.columns) / max((room - overhang * slanted) // _NARROWEST_TILE, 1))
    blocks = np.array_split(np.arange(len(heat.columns)), count)
    names = [shortened(each, LONGEST_LABEL) for each in heat.columns]
    tile = min(room / len(blocks[0]), _WIDEST_TILE)
    reach = [math.cos(math.radians(_SLANT)) * widest([each], 7.5) * slanted for each in names]
    if slanted:  # No name may run off the right edge.
        tile = min(tile, *((room - reach[j]) / (k + 0.5) for e in blocks for k, j in enumerate(e)))
    left += max(room - tile * len(blocks[0]) - 2 * max(reach), 0) / 2  # A narrow map is centred.
    heading = 0.2 + longest * math.sin(math.radians(_SLANT)) * slanted
    block_height = heading + _TILE * len(heat.rows) + 0.08
    missed = any(each.misses for row in heat.tiles for each in row)
    canvas = Canvas((WIDTH, block_height * count + 0.43 + 0.19 * missed))
    for index, block in enumerate(blocks):
        top = heading + index * block_height
        _write_names(canvas, heat, left, top + _TILE * (np.arange(len(heat.rows)) + 0.5))
        style = {"rotation": _SLANT, "ha": "left"} if slanted else {}
        for place, j in enumerate(block):
            write(canvas, left + tile * (place + 0.5), top - 0.07, names[j], size=7.5, **style)
        axes = add_axes(canvas, left, top, tile * len(block), _TILE * len(heat.rows))
        _draw_tiles(axes, [[row[j] for j in block] for row in heat.tiles])
    _draw_heat_key(canvas, heat, block_height * count)
    return canvas


def _draw_tiles(axes: Axes, rows: Sequence[Sequence[Tile]]) -> None:
    """Misses form a bar along the bottom of a tile, in proportion."""
    axes.set(xlim=(0, len(rows[0])), ylim=(len(rows), 0))
    axes.set_axis_off()
    corners, colours = [], []

    def fill(x: float, y: float, width: float, height: float, colour: str) -> None:
        corners.append([(x, y), (x + width, y), (x + width, y - height), (x, y - height)])
        colours.append(colour)

    for y, row in enumerate(rows):
        for x, tile in enumerate(row):
            text, start = tile.text, x + 0.03
            if tile.ratio:
                fill(start, y + 0.96, 0.94, 0.92, _shade(tile.ratio))
            elif tile.misses:
                _, pale, text = _MISSES[max(tile.misses, key=tile.misses.__getitem__)]
                fill(start, y + 0.96, 0.94, 0.92, pale)
            barred = bool(tile.ratio and tile.misses) or len(tile.misses) > 1
            for miss, share in tile.misses.items() if barred else ():
                fill(start, y + 0.96, 0.94 * share, 0.92 * _BAR, _MISSES[miss][0])
                start += 0.94 * share
            look = {"c": "black" if tile.ratio else "#777777", "size": 7}
            look["weight"] = "bold" if tile.ratio == 1 else "normal"
            axes.text(x + 0.5, y + 0.68 - 0.08 * barred, text, look, ha="center")
    axes.add_collection(PolyCollection(corners, fc=colours, lw=0, clip_on=False), autolim=False)


def _draw_heat_key(canvas: Canvas, heat: HeatMap, top: float) -> None:
    shades = {
        1: "the lowest cost",
        10: "10 times that",
        _PALEST_RATIO: f"{_PALEST_RATIO} times or more",
    }
    costs = [Patch(fc=_shade(factor), ec="#cccccc", label=text) for factor, text in shades.items()]
    misses = [
        Patch(fc=pale, ec=colour, lw=1.5, label=f"{mark} {miss}")
        for miss, (colour, pale, mark) in _MISSES.items()
        if any(miss in tile.misses for row in heat.tiles for tile in row)
    ]
    write(canvas, WIDTH / 2, top + 0.08, heat.title)
    for line, key in enumerate(filter(None, [costs, misses])):
        anchor = fractions(canvas, WIDTH / 2, top + 0.27 + 0.19 * line)
        spacing: dict[str, Any] = {"handlelength": 1.3, "columnspacing": 1.2, "handletextpad": 0.5}
        canvas.legend(handles=key, loc="center", bbox_to_anchor=anchor, ncols=len(key), **spacing)


def _shade(factor: float) -> str:
    return to_hex(_BLUES(round(min(math.log(factor, _PALEST_RATIO), 1.0) * 12) / 12))


def _names_width(picture: RowPicture) -> float:
    """The room that the names of the rows need. Bold type is about an eighth wider."""
    bold = [each for each in picture.rows if each in picture.bold]
    return 0.12 + max(widest(picture.rows, 7.5), 1.14 * widest(bold, 7.5))


def _write_names(canvas: Canvas, picture: RowPicture, edge: float, levels: Any) -> None:
    for name, y in zip(picture.rows, levels, strict=True):
        weight = "bold" if name in picture.bold else "normal"
        label = shortened(name, LONGEST_LABEL)
        write(canvas, edge - 0.06, y, label, ha="right", size=7.5, weight=weight)
