"""Draw a grid of cases by algorithms. Costs are in pale blues, so that misses stand out."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Patch, Rectangle

from emcompare.reports.costs import Miss, Tally, ratio
from emcompare.reports.document import NOTHING, HeatMap, shortened

_BLUES = LinearSegmentedColormap.from_list("cost", ["#f4f8fc", "#b9d3ea", "#5f97cb"])
_DARKEST_RATIO = 100
"""The multiple of the least cost that gets the deepest blue."""
_MISSES = {
    Miss.ELSEWHERE: ("#8a8590", "○"),
    Miss.SHORT: ("#f3d34a", "△"),
    Miss.BUDGET: ("#f28e1c", "∞"),
    Miss.FAILED: ("#b2182b", "×"),
}
"""For each kind of miss, a colour and a mark. The mark serves when printed in grey."""
_CELL = 0.4, 0.3
"""In inches."""
_BAR = 0.27
"""The share of a cell's height that shows its misses."""
_LONGEST_NAME = 44


def draw_heat_map(heat: HeatMap) -> Canvas:
    rows, columns = (
        [shortened(name, _LONGEST_NAME) for name in names] for names in (heat.rows, heat.columns)
    )
    margin, heading = (0.07 * max(map(len, names)) for names in (rows, columns))
    width = max(7, 0.3 + margin + _CELL[0] * len(columns) + 0.3 * heading)
    slanted = heading * len(columns) > width - 0.3 - margin
    canvas = Canvas(
        (width, 1.05 + 0.7 * heading * slanted + _CELL[1] * len(rows)), layout="constrained"
    )
    axes = canvas.add_subplot(xlim=(0, len(columns)), ylim=(len(rows), 0), frame_on=False)
    for y, cells in enumerate(heat.cells):
        least = min(cell.median for cell in cells)
        for x, cell in enumerate(cells):
            _draw_cell(axes, x, y, cell, least)
    axes.set_xticks(np.arange(len(columns)) + 0.5, columns)
    axes.set_yticks(np.arange(len(rows)) + 0.5, rows)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.grid(False)
    if slanted:
        for label in axes.get_xticklabels():
            label.set(rotation=45, rotation_mode="anchor", horizontalalignment="left")
    shades = {1: "fewest passes", 10: "10× as many", _DARKEST_RATIO: f"{_DARKEST_RATIO}× or more"}
    key = [Patch(fc=_shade(factor), ec="#cccccc", label=text) for factor, text in shades.items()]
    key += [
        Patch(fc=colour, label=f"{mark} {miss.verb}")
        for miss, (colour, mark) in _MISSES.items()
        if any(miss in cell.misses for cells in heat.cells for cell in cells)
    ]
    across = len(key) if width > 1.3 * len(key) else math.ceil(len(key) / 2)
    canvas.legend(
        handles=key,
        title=heat.title,
        loc="outside lower center",
        ncols=across,
        handlelength=1.4,
        columnspacing=1.2,
    )
    return canvas


def _draw_cell(axes: Axes, x: int, y: int, cell: Tally, least: float) -> None:
    """Misses form a bar along the bottom, in proportion. If every run missed, it fills the cell."""

    def fill(start: float, share: float, height: float, colour: object) -> None:
        corner = x + 0.03 + 0.94 * start, y + 0.96 - 0.92 * height
        box = Rectangle(corner, 0.94 * share, 0.92 * height, fc=colour, lw=0, clip_on=False)
        axes.add_artist(box).set_in_layout(False)

    def write(text: str, level: float = 0.52, **style: object) -> None:
        axes.text(x + 0.5, y + level, text, ha="center", va="center", in_layout=False).set(**style)

    if cell.costs:
        fill(0, 1, 1, _shade(ratio(cell.median, least)))
        text = f"{cell.median:.0f}" if cell.median < 1e4 else f"{cell.median / 1000:.0f}k"
        weight = "bold" if cell.median == least else "normal"
        write(text, 0.41 if cell.misses else 0.52, fontsize=7.5, fontweight=weight)
    elif cell.misses:
        write(_MISSES[cell.commonest_miss][1], color="white", fontsize=10, fontweight="bold")
    else:
        write(NOTHING, color="#999999")
    start = 0.0
    for miss, count in reversed(cell.misses.items()):
        fill(start, count / cell.runs, _BAR if cell.costs else 1, _MISSES[miss][0])
        start += count / cell.runs


def _shade(factor: float) -> tuple[float, float, float, float]:
    return _BLUES(min(math.log(factor, _DARKEST_RATIO), 1.0))
