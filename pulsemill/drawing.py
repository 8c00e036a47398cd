"""The style that all figures share, and their export as SVG at a journal's full width."""

import io
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure

from pulsemill.formats import printable

WIDTH_IN = 7.2
# With more subjects than this, their marks overlap and the file is slow to open.
MAX_SUBJECT_MARKS = 100
INK, MUTED, FAINT = "#1b2430", "#66707d", "#c5cbd3"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = PALETTE = (
    *("#0072b2", "#d55e00", "#009e73"),
    *("#e69f00", "#cc79a7", "#56b4e9"),
)

_STYLE: dict[str, Any] = {
    "font.size": 8,
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    # Labels stay editable text, and a "$" in a label does not start a formula.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "svg.hashsalt": "pulsemill",
    "savefig.dpi": 200,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), MUTED),
    **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width"), 0.6),
    **dict.fromkeys(("xtick.major.size", "ytick.major.size"), 2.5),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "legend.frameon"), False),
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "grid.color": "#e8ebef",
    "grid.linewidth": 0.6,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
}

_Arguments = ParamSpec("_Arguments")


def as_svg(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, bytes]:
    """Decorator: run `draw` in the report's style, whatever the user's own is, and return SVG."""

    @wraps(draw)
    def export(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> bytes:
        svg = io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # The viewer sets the text, in whatever font has the letters.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            draw(*args, **kwargs).savefig(svg, format="svg", metadata={"Date": None})
        return svg.getvalue()

    return export


def new_figure(height_in: float) -> Figure:
    """An empty figure of the standard width."""
    return Figure(figsize=(WIDTH_IN, height_in))


def add_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes placed in inches from the top left. A layout engine would double the drawing time."""
    across, down = figure.get_size_inches()
    return figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )


def add_colour_bar(axes: Axes, colours: ScalarMappable, title: str, **options: Any) -> Colorbar:
    """A narrow colour bar to the right of `axes`."""
    box = axes.get_position()
    scale = axes.figure.colorbar(
        colours, cax=axes.figure.add_axes((box.x1 + 0.012, box.y0, 0.011, box.height)), **options
    )
    scale.set_label(title)
    scale.ax.spines["outline"].set_visible(False)
    scale.minorticks_off()
    return scale


def legend_above(axes: Axes) -> None:
    """Put the legend in one row above the right end of the axes."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, borderaxespad=0, borderpad=0.3)


def label(text: str, most: int = 26) -> str:
    """A user's text without control characters, shortened in the middle to `most` characters."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def signed(number: float) -> str:
    """The number to one decimal, with a plus or a typographic minus sign."""
    return f"{number:+z.1f}".replace("-", "\N{MINUS SIGN}")
