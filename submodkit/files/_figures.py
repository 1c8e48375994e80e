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
    """Return a matplotlib figure of that size in inches. It needs no display."""
    figures = import_extra("matplotlib.figure", "plot")
    return figures.Figure(figsize=(width, height), layout="constrained")


def draw_curve(
    axes: Any, x: Sequence[float], samples: Sequence[Sequence[float]], label: str, style: int
) -> None:
    """Draw the mean of each x's samples, with a 95% confidence band (Student's t).

    Args:
        axes: Matplotlib axes.
        x: The positions.
        samples: For each position, one or more values.
        label: For the legend.
        style: Numbers the combination of colour, marker and dashes.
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
    """Write a figure whole, as PNG, PDF or SVG according to the name."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    buffer = io.BytesIO()
    # Journals refuse the Type 3 fonts that matplotlib embeds by default.
    with import_extra("matplotlib", "plot").rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=150)
    write_file(path, buffer.getvalue())
