"""One look for every plot. Series differ in marker and line as well as colour, so they survive print."""

import io
import math
import textwrap
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from service.reports.digits import printable
from service.stats.arrays import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
SERIES: tuple[dict[str, Any], ...] = (
    {"color": "#0072B2", "marker": "o", "linestyle": "-"},
    {"color": "#D55E00", "marker": "s", "linestyle": "--"},
    {"color": "#009E73", "marker": "^", "linestyle": "-."},
    {"color": "#CC79A7", "marker": "D", "linestyle": (0, (4, 1, 1, 1, 1, 1))},
    {"color": "#444444", "marker": "x", "linestyle": ":"},
)
GUIDE: dict[str, Any] = {"color": "#777777", "linewidth": 0.9, "zorder": 1}

_STYLE: Any = {
    "font.size": 9,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.markersize": 4.5,
    "text.parse_math": False,  # a user's "$" is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "midcourse",
}
# In inches.
_WIDTH = 8.0
_LEGEND_HEIGHT = 0.45
_HEADING_LINE_HEIGHT = 0.25

_drawing = threading.Lock()  # matplotlib's settings are global


@dataclass(frozen=True)
class Plot:
    """Panels in a grid. Each is a function that draws on the axes that it is given."""

    caption: str
    panels: Sequence[Callable[[Axes], None]]
    columns: int = 2
    row_height: float = 3.1
    shared_legend: bool = False
    hint: str | None = None  # above the shared legend, for a picture that stands without its caption
    share: dict[str, Any] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return math.ceil(len(self.panels) / self.columns)

    @property
    def height(self) -> float:
        legend = _LEGEND_HEIGHT if self.shared_legend else 0.0
        return self.rows * self.row_height + legend


def render(plots: Sequence[Plot], *, title: str | None, form: Literal["svg", "png"]) -> bytes:
    """The plots, one above the other."""
    heights = [plot.height for plot in plots]
    heading = textwrap.fill(printable(title), 70)
    height = sum(heights) + _HEADING_LINE_HEIGHT * len(heading.splitlines())
    with _drawing, mpl.rc_context(_STYLE), np.errstate(all="ignore"):
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        parts = figure.subfigures(nrows=len(plots), ncols=1, height_ratios=heights, squeeze=False)[:, 0]
        for plot, part in zip(plots, parts, strict=True):
            _draw(plot, part)
        if heading:
            figure.suptitle(heading, fontsize=11)
        file = io.BytesIO()
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type") if form == "svg" else ("Software",))
        figure.savefig(file, format=form, dpi=150, metadata=unsigned)
    return file.getvalue()


def _draw(plot: Plot, part: SubFigure) -> None:
    columns = min(plot.columns, len(plot.panels))
    grid = part.subplots(nrows=plot.rows, ncols=columns, squeeze=False, **plot.share).ravel()
    for panel, axes in zip(plot.panels, grid, strict=False):
        panel(axes)
    for spare in grid[len(plot.panels) :]:
        spare.remove()
    if plot.shared_legend:
        handles, labels = grid[0].get_legend_handles_labels()
        part.legend(handles, labels, loc="outside lower center", ncols=5, title=plot.hint, title_fontsize=8.5)


def style_of(index: int) -> dict[str, Any]:
    """For any number of series: past the fifth, the colours meet other markers and lines."""
    lap, position = divmod(index, len(SERIES))
    marker_and_line = SERIES[(position + lap) % len(SERIES)]
    return marker_and_line | {"color": SERIES[position]["color"]}


def legend_label(text: str) -> str:
    """A user's text. matplotlib would hide a label that starts with an underscore."""
    label = printable(text)
    return f" {label}" if text.startswith("_") else label


def dose_axis(axes: Axes, doses: Floats, low: float, high: float) -> Floats:
    """Scale the x axis so that these doses stand apart, and return points to draw a curve on."""
    active = doses[doses > 0]
    knee = max(float(active.min()), 1e-9 * high) if active.size else high
    axes.set_xlabel("Dose")
    if knee > 0.02 * high or doses.size > 100:
        axes.xaxis.set_major_locator(MaxNLocator(6))
        return np.union1d(np.linspace(low, high, 300), low + (high - low) * np.geomspace(1e-5, 1, 100))
    knee = 10.0 ** math.floor(math.log10(knee))
    span = math.log10(high / knee)
    decades = knee * 10.0 ** np.arange(0, span + 1e-9, step=math.ceil(span / 5))
    axes.set_xscale("symlog", linthresh=knee, linscale=0.7)
    axes.set_xticks([0, *decades] if low == 0 else decades)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.minorticks_off()
    axes.set_xlabel(f"Dose (log scale above {knee:g})")
    return np.union1d(np.linspace(low, knee, 40).clip(low), np.geomspace(max(knee, low), high, 300))


def log_ticks(axis: Axis, ratio: float) -> None:
    """Plain numbers on a log axis that spans this ratio."""
    if ratio < 2:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif ratio < 6:
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 120 else (1,), numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def say(axes: Axes, text: str) -> None:
    """In place of a panel that has nothing to show."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, textwrap.fill(text, 30), ha="center", va="center", transform=axes.transAxes)
