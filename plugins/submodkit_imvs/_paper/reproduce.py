"""Run the experiments and write the table, the figures and the report."""

import os
from pathlib import Path
from typing import Any

from submodkit.extend import draw_curve, new_figure, save_figure, whole_number
from submodkit.files import csv_text, write_file
from submodkit_imvs._paper.claims import judge, open_question
from submodkit_imvs._paper.experiments import (
    FULL,
    QUICK,
    Measurement,
    curves_of,
    run_experiments,
)

_FIGURES = {
    "cache": ("Cache size (% of the video)", "Macro rate {} Mbit/s"),
    "rate": ("Macro cell rate (Mbit/s)", "Cache {}% of the video"),
    "unequal": ("Spread of segment sizes (σ of ln bytes)", "Cache {}%, macro rate 200 Mbit/s"),
}
_REDUCTION = "Distortion reduction (units of γ)"


def reproduce(
    output: str | os.PathLike[str],
    *,
    quick: bool = False,
    seeds: int | None = None,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> str:
    """Run the paper's evaluation, and return the report on its claims. Needs the extra `plot`.

    Args:
        output: A folder for `results.csv`, `report.md` and three figures as PNG and PDF. A run
            that was stopped resumes there.
        quick: Fewer points and seeds, and 5 segments instead of 20.
        seeds: How many random networks; 5 by default, or 2 if `quick`.
        jobs: As for `submodkit.sweep`.
        client: Likewise.
        progress: Likewise.
    """
    new_figure(1, 1)  # a missing extra should show before the work, not after
    folder, grid = Path(output), QUICK if quick else FULL
    if seeds is not None:
        grid = grid._replace(seeds=whole_number(seeds, "seeds", 1))
    found = run_experiments(folder / "sweeps", grid, jobs=jobs, client=client, progress=progress)
    write_file(folder / "results.csv", csv_text([Measurement._fields, *found]))
    for experiment in _FIGURES:
        figure = _draw(found, experiment, grid.seeds)
        for kind in ("png", "pdf"):
            save_figure(figure, folder / f"{experiment}.{kind}")
    lines = [f"Means over {grid.seeds} random networks, with {grid.segments} segments.", ""]
    for claim, holds, evidence in judge(found):
        lines += [f"- **{'Holds' if holds else 'Fails'}:** {claim}.", f"  {evidence}"]
    lines += ["- **Left open by the paper:** unequal segment sizes.", f"  {open_question(found)}"]
    report = "\n".join(lines) + "\n"
    write_file(folder / "report.md", report)
    return report


def _draw(found: list[Measurement], experiment: str, seeds: int) -> Any:
    panels, (across, title) = curves_of(found, experiment), _FIGURES[experiment]
    figure = new_figure(7.2, 3.6)
    pair = figure.subplots(1, 2, sharey=len(panels) == 2)
    for axes, (panel, curves) in zip(pair, panels.items(), strict=False):
        for style, (name, curve) in enumerate(curves.items()):
            draw_curve(axes, curve.x, curve.samples.tolist(), name, style)
        axes.set(xlabel=across)
        axes.set_title(title.format(panel), fontsize="medium")
    pair[0].set_ylabel(_REDUCTION)
    if len(panels) == 1:  # pairing by network shows a difference that the bands would hide
        (curves,) = panels.values()
        change = 100 * (curves["WCB-J"].samples / curves["UC-J"].samples - 1)
        draw_curve(pair[1], curves["UC-J"].x, change.tolist(), "", 1)
        pair[1].axhline(0, color="0.3", linewidth=0.8)
        pair[1].set(xlabel=across, ylabel="WCB-J against UC-J (%)")
        pair[1].set_title("On the same networks", fontsize="medium")
    figure.legend(
        *pair[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=6,
        frameon=False,
        fontsize="small",
        title=f"Mean and 95% confidence band over {seeds} networks",
        title_fontsize="small",
    )
    return figure
