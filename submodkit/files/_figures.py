"""Figures in one style, legible in greyscale. They need the extra `plot`."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from submodkit._base.errors import InputError, import_extra
from submodkit.files._text import FilePath
from submodkit.files._write import write_file

# Colour, marker and dashes all differ, so no line depends on colour alone.
_STYLES = (
    ("#0072b2", "o", "-"),
    ("#e69f00", "x", "--"),
    ("#009e73", "s", "-."),
    ("#cc79a7", "+", ":"),
    ("#d55e00", "^", "-"),
    ("#000000", "", (0, (4, 2))),
    ("#56b4e9", "D", "-."),
    ("#777777", "v", ":"),
)
FORMATS = ("png", "pdf", "svg")


def new_figure(width: float, height: float) -> Any:
    """Return an empty matplotlib figure that needs no display.

    It needs the extra `plot`.

    Args:
        width: The width in inches.
        height: The height in inches.

    Cost:
        The first call imports matplotlib. Nothing is drawn until the figure is saved.

    Examples:
        >>> from submodkit.extend import new_figure
        >>> new_figure(6, 4).get_size_inches().tolist()
        [6.0, 4.0]
    """
    figures = import_extra("matplotlib.figure", "plot")
    return figures.Figure(figsize=(width, height), layout="constrained")


def draw_curve(
    axes: Any, x: Sequence[float], samples: Sequence[Sequence[float]], label: str, style: int
) -> None:
    """Draw a line through the means of some samples, with a 95% confidence band.

    For m samples with the standard deviation s, the band is the mean ± t · s / √m, where t comes
    from Student's distribution. A single sample gets no band.

    Args:
        axes: The matplotlib axes to draw on.
        x: The positions on the horizontal axis.
        samples: One or more values for each position.
        label: The line's name in the legend.
        style: A number that chooses one of eight combinations of colour, marker and dashes. They
            can be told apart in greyscale too.

    Cost:
        Time and memory are linear in the number of samples.

    Examples:
        >>> from submodkit.extend import draw_curve, new_figure
        >>> axes = new_figure(6, 4).subplots()
        >>> draw_curve(axes, [10, 20], [[1, 3], [4, 6]], "greedy", style=0)
        >>> axes.lines[0].get_ydata().tolist()
        [2.0, 5.0]
    """
    from scipy.special import stdtrit

    means = np.array([np.mean(sample) for sample in samples])
    widths = np.array(
        [
            stdtrit(len(s) - 1, 0.975) * np.std(s, ddof=1) / np.sqrt(len(s)) if len(s) > 1 else 0.0
            for s in samples
        ]
    )
    colour, marker, dashes = _STYLES[style % len(_STYLES)]
    look = {"color": colour, "marker": marker, "linestyle": dashes, "markerfacecolor": "none"}
    axes.plot(x, means, label=label, linewidth=1.3, markersize=5, **look)
    axes.fill_between(x, means - widths, means + widths, color=colour, alpha=0.1, linewidth=0)
    axes.grid(visible=True, color="0.9", linewidth=0.6)


def save_figure(figure: Any, path: FilePath) -> None:
    """Save a matplotlib figure as PNG, PDF or SVG, according to the file name.

    The file is written completely or not at all. A PDF embeds TrueType fonts, as journals require.

    Raises:
        InputError: The name does not end in `.png`, `.pdf` or `.svg`.

    Cost:
        It draws the figure once, at 150 dots per inch, and holds the whole file in memory.

    Examples:
        >>> from pathlib import Path
        >>> from submodkit.extend import new_figure, save_figure
        >>> save_figure(new_figure(6, 4), "empty.svg")
        >>> Path("empty.svg").exists()
        True
    """
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    buffer = io.BytesIO()
    # Journals refuse the Type 3 fonts that matplotlib embeds by default.
    with import_extra("matplotlib", "plot").rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=150)
    write_file(path, buffer.getvalue())
