"""Draw the picks among the rows."""

from pathlib import Path
from typing import Any

import numpy as np

from submodkit import InputError
from submodkit.extend import new_figure, save_figure
from submodkit_select._answer import Answer
from submodkit_select._data import Array, Data

_MOST_DRAWN = 20_000
_MOST_NUMBERED = 30
_COLOURS = np.array(
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999933", "#8c6bb1"]
)


def start_plot(path: str) -> Any:
    """Return an empty figure, so that a wrong name or a missing extra shows before the work."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    return new_figure(7, 5)


def draw(figure: Any, path: str, data: Data, answer: Answer) -> None:
    count, picks = len(answer.points.rows), np.array(answer.result.selected, np.intp)
    drawn = np.random.default_rng(0).permutation(count)[:_MOST_DRAWN]
    places, names = _plane(data, answer, np.concatenate([picks, drawn]))
    marked, others = places[: len(picks)], places[len(picks) :]
    axes = figure.subplots()
    colours = _colours(marked)[answer.nearest[drawn]] if len(picks) else "0.6"
    dots = {"s": np.clip(20_000 / len(drawn), 3, 25), "alpha": 0.55, "linewidths": 0}
    axes.scatter(*others.T, c=colours, rasterized=len(drawn) > 2000, **dots)
    marks = {"s": 55 if len(picks) <= 100 else 14, "c": "black", "edgecolors": "white"}
    for part, marker, label in (
        (marked[: answer.given], "s", "already chosen"),
        (marked[answer.given :], "o", "picked"),
    ):
        if len(part):
            axes.scatter(*part.T, marker=marker, label=label, **marks)
    if len(picks) <= _MOST_NUMBERED:
        box = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.7, "linewidth": 0}
        for row, place in zip(answer.rows, marked, strict=True):
            offset = {"xytext": (5, 5), "textcoords": "offset points"}
            axes.annotate(str(row + 1), place, fontsize=8, bbox=box, **offset)
    if answer.given:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    if answer.metric == "haversine":
        axes.set_aspect(1 / max(np.cos(np.radians(places[:, 1].mean())), 0.2), "datalim")
    shown = f"; {len(drawn):,} are drawn" * (len(drawn) < count)
    title = f"{len(picks):,} of {count:,} rows, each in the colour of its nearest pick{shown}"
    axes.set_title(title.replace("rows, each", "rows picked; each row is"), fontsize=10)
    axes.set_xlabel(names[0], parse_math=False)
    axes.set_ylabel(names[1], parse_math=False)
    save_figure(figure, path)


def _plane(data: Data, answer: Answer, shown: Array) -> tuple[Array, list[str]]:
    """Return where to draw some points, and the names of the axes."""
    points = answer.points
    part, names = points.matrix[shown].astype(float), [data.names[c] for c in points.columns]
    if part.shape[1] == len(names) <= 2:
        units = ["standardised" if answer.standardized else data.unit(c) for c in points.columns]
        notes = [{"": "", "%": " (share)"}.get(unit, f" ({unit})") for unit in units]
        names = [name + note for name, note in zip(names, notes, strict=True)]
        if len(names) == 1:
            return np.column_stack([points.rows[shown] + 1, part]), ["row", *names]
        return (part[:, ::-1], names[::-1]) if answer.metric == "haversine" else (part, names)
    if answer.metric == "cosine":
        lengths = np.sqrt((part * part).sum(axis=1))
        part = part * (1 / np.where(lengths, lengths, 1))[:, None]
    # Power iteration, which needs no centred copy of a sparse matrix.
    mean = np.asarray(part.mean(axis=0))
    basis = np.random.default_rng(0).standard_normal((part.shape[1], min(part.shape[1], 6)))
    for _ in range(8):
        scores = part @ basis - mean @ basis
        basis = np.linalg.qr(part.T @ scores - np.outer(mean, scores.sum(axis=0)))[0]
    left, sizes, _ = np.linalg.svd(part @ basis - mean @ basis, full_matrices=False)
    return (left * sizes)[:, :2], ["first principal component", "second principal component"]


def _colours(places: Array) -> Array:
    """Give each pick the colour that is used furthest from it."""
    colours = np.arange(len(places)) % len(_COLOURS)
    scaled = places / np.where(spans := np.ptp(places, axis=0), spans, 1)
    for pick in range(len(_COLOURS), min(len(places), 2000)):
        nearest = np.full(len(_COLOURS), np.inf)
        np.minimum.at(nearest, colours[:pick], np.hypot(*(scaled[:pick] - scaled[pick]).T))
        colours[pick] = nearest.argmax()
    return np.asarray(_COLOURS[colours])
