"""The plots of a sweep: a column against the first varied key, with panels for the others."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from submodkit._base.errors import InputError, suggest
from submodkit._plugins.hooks import Domain
from submodkit._sweep.store import spelled
from submodkit.files._figures import FORMATS, draw_curve, new_figure, save_figure

Rows = list[dict[str, Any]]

MAIN_PLOT = "plot.png"
_MOST_PANELS = 12
_BOUNDS = {"value": "upper_bound", "loss": "loss_lower_bound"}


def plot_files(plots: Iterable[str] | str) -> dict[str, str | None]:
    """Return the column that each file shows. `None` is the loss or, without one, the value."""
    files: dict[str, str | None] = {MAIN_PLOT: None}
    for plot in [plots] if isinstance(plots, str) else plots:
        if not isinstance(plot, str):
            raise InputError(f"plots must name columns, as in 'value' or 'value.pdf'; got {plot!r}")
        column, _, kind = plot.rpartition(".")
        if kind.lower() not in FORMATS:
            column = plot
            kind = "png"
        files[re.sub(r"[^\w.%-]", "_", column) + f".{kind}"] = column
    return files


def plot_sweep(rows: Rows, keys: list[str], column: str | None, domain: Domain, path: Path) -> None:
    # A domain from before these attributes may use their names for ends of its own.
    labels, bounds = (x if isinstance(x, Mapping) else {} for x in (domain.labels, domain.bounds))
    column = _checked_column(rows, column, [*keys, "seed"])
    across, *others = keys or ["seed"]
    loss_name = next(filter(None, (row.get("loss_name") for row in rows)), "loss")
    names = {"loss": loss_name, **labels}
    x_name, y_name = (_plain(names.get(key, key.replace("_", " "))) for key in (across, column))
    panels: dict[str, Rows] = defaultdict(list)
    for row in rows:
        panels[", ".join(f"{key} = {_label(row[key])}" for key in others)].append(row)
    shown = list(panels.items())[:_MOST_PANELS]
    wide = min(len(shown), 3)
    high = -(-len(shown) // wide)
    figure = new_figure(1.5 + 4 * wide, 0.5 + 3.2 * high)
    algorithms = list(dict.fromkeys(row["algorithm"] for row in rows))
    position = _positions([str(spelled(row[across])) for row in rows])
    for index, (title, part) in enumerate(shown):
        axes = figure.add_subplot(high, wide, index + 1, sharey=next(iter(figure.axes), None))
        places: dict[float, Rows] = defaultdict(list)
        for row in part:
            if row.get(column) is not None:
                places[position[str(spelled(row[across]))]].append(row)
        for style, algorithm in enumerate(algorithms):
            samples = {
                x: values
                for x in sorted(places)
                if (values := [row[column] for row in places[x] if row["algorithm"] == algorithm])
            }
            draw_curve(axes, list(samples), list(samples.values()), _label(algorithm), style)
        if bound := {**_BOUNDS, **bounds}.get(column):
            _draw_bound(axes, places, column, bound)
        if len(position) <= 12:
            axes.set_xticks(list(position.values()), [_label(text) for text in position])
        axes.set(title=title, xlabel=x_name, ylabel=y_name if index % wide == 0 else "")
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(list(lines.values()), list(lines), loc="outside right center")
    averaged = keys and len({row["seed"] for row in rows}) > 1
    notes = ["Mean over seeds, with a 95% confidence band"] if averaged else []
    notes += [f"First {_MOST_PANELS} of {len(panels)} panels"] * (len(panels) > len(shown))
    if notes:
        figure.suptitle(". ".join(notes), fontsize="medium")
    save_figure(figure, path)


def _checked_column(rows: Rows, column: str | None, keys: list[str]) -> str:
    cells = ((name, cell) for row in rows for name, cell in row.items())
    numbers = {name: None for name, cell in cells if isinstance(cell, int | float)}
    if column is None:
        # Runs that were saved before their domain had a loss must not drop out of the picture.
        named = [bool(row.get("loss_name")) for row in rows if not row["error"]]
        return "loss" if named and all(named) else "value"
    if column not in numbers and not all(row["error"] for row in rows):
        known = suggest(column, [name for name in numbers if name not in keys])
        raise InputError(
            f"the runs are saved, but none has a numeric column {column!r} to plot; {known}"
        )
    return column


def _draw_bound(axes: Any, places: dict[float, Rows], column: str, bound: str) -> None:
    """Draw the mean of each seed's tightest bound, where every seed has one."""
    known = [row for rows in places.values() for row in rows if row.get(bound) is not None]
    gap = sum(row[column] - row[bound] for row in known)
    lower = gap > 0 if gap else "lower" in bound
    means = {}
    for x, rows in sorted(places.items()):
        by_seed: dict[int, list[float]] = {row["seed"]: [] for row in rows}
        for row in rows:
            by_seed[row["seed"]] += [] if row.get(bound) is None else [row[bound]]
        if all(by_seed.values()):
            means[x] = np.mean([*map(max if lower else min, by_seed.values())])
    if means:
        look = {"color": "0.35", "linestyle": ":", "marker": "_", "markersize": 9}
        name = "lower bound" if lower else "upper bound"
        axes.plot(list(means), list(means.values()), label=name, **look)


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # no math mode


def _label(value: Any) -> str:
    text = str(spelled(value))
    return _plain(text if len(text) <= 24 else f"{text[:23]}…")


def _positions(texts: list[str]) -> dict[str, float]:
    """Place numbers of one unit, such as 5% and 10%, to scale, and anything else in order."""
    distinct = list(dict.fromkeys(texts))
    found = [re.fullmatch(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)\s*(\D*)", text) for text in distinct]
    if all(found) and len({match[2] for match in found if match}) == 1:
        return {match[0]: float(match[1]) for match in found if match}
    return {text: float(index) for index, text in enumerate(distinct)}
