"""The plot of a sweep: value against the first varied key, a panel for each of the others."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from submodkit._sweep.store import spelled
from submodkit.files._figures import draw_curve, new_figure, save_figure

_MOST_PANELS = 12


def plot_sweep(rows: list[dict[str, Any]], keys: list[str], path: Path) -> None:
    across, *others = keys or ["seed"]
    panels: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in rows:
        panels[", ".join(f"{key} = {_label(row[key])}" for key in others)].append(row)
    shown = list(panels.items())[:_MOST_PANELS]
    columns = min(len(shown), 3)
    lines = -(-len(shown) // columns)
    figure = new_figure(1.5 + 4 * columns, 0.5 + 3.2 * lines)
    algorithms = list(dict.fromkeys(row["algorithm"] for row in rows))
    position = _positions([str(spelled(row[across])) for row in rows])
    for index, (title, part) in enumerate(shown):
        axes = figure.add_subplot(lines, columns, index + 1, sharey=next(iter(figure.axes), None))
        for style, algorithm in enumerate(algorithms):
            samples = defaultdict(list)
            for row in part:
                if row["algorithm"] == algorithm and not row["error"]:
                    samples[position[str(spelled(row[across]))]].append(row["value"])
            x = sorted(samples)
            draw_curve(axes, x, [samples[at] for at in x], _label(algorithm), style)
        if len(position) <= 12:
            axes.set_xticks(list(position.values()), [_label(text) for text in position])
        axes.set(title=title, xlabel=_label(across), ylabel="value")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    note = f"; first {_MOST_PANELS} of {len(panels)} panels" if len(panels) > len(shown) else ""
    figure.suptitle(f"Mean over seeds, with a 95% confidence band{note}", fontsize="medium")
    save_figure(figure, path)


def _label(value: Any) -> str:
    text = str(spelled(value))
    return (text if len(text) <= 24 else f"{text[:23]}…").replace("$", r"\$")  # no math mode


def _positions(texts: list[str]) -> dict[str, float]:
    """Place numbers of one unit, such as 5% and 10%, to scale, and anything else in order."""
    distinct = list(dict.fromkeys(texts))
    found = [re.fullmatch(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)\s*(\D*)", text) for text in distinct]
    if all(found) and len({match[2] for match in found if match}) == 1:
        return {match[0]: float(match[1]) for match in found if match}
    return {text: float(index) for index, text in enumerate(distinct)}
