"""Run the experiments and write the table, the figures and the report."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from submodkit.extend import draw_curve, new_figure, save_figure, whole_number
from submodkit.files import ScenarioFile, csv_text, write_file
from submodkit_imvs._files.scenario import settings_of
from submodkit_imvs._model.scenario import Scenario
from submodkit_imvs._paper.claims import answers, judge
from submodkit_imvs._paper.experiments import (
    BOUND,
    LABELS,
    WCB_MB,
    Measurement,
    curves_of,
    run_experiments,
)
from submodkit_imvs._paper.setup import FULL, QUICK, Setup

_FIGURES = {
    "cache": ("Cache size (% of the video)", "Macro rate {:g} Mbit/s"),
    "rate": ("Macro cell rate (Mbit/s)", "Cache {:g}% of the video"),
    "unequal": ("Spread of segment sizes (σ of ln bytes)", "Cache {:.3g}% of the video"),
    "videos": ("Highest video rate over lowest", "Cache {:.3g}% of all videos"),
}
_REDUCTION = "Distortion reduction (units of γ)"
_STYLES = [*LABELS.values()]
_STYLES.insert(5, BOUND)
_VERDICTS = {True: "Holds", False: "Fails", None: "Not judged"}


def reproduce(
    output: str | os.PathLike[str],
    *,
    scenario: Scenario | ScenarioFile | str | os.PathLike[str] | None = None,
    quick: bool = False,
    seeds: int | None = None,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> str:
    """Run the paper's experiments, draw their figures, and report whether the paper's claims hold.

    It needs matplotlib, which the extra `plot` installs.

    Args:
        output: The folder for `results.csv`, `report.md` and four figures, each as PNG and PDF. If
            an earlier run in this folder was stopped, the new run resumes it.
        scenario: The scenario whose settings the experiments vary, by default the paper's. To
            change some keys of a file, pass `ScenarioFile.read(path, overrides)`.
        quick: Whether to use fewer points and seeds, and at most 5 segments. A quick run draws the
            figures, but does not judge the claims.
        seeds: The number of random networks to average over. The default is 5, or 2 if `quick`.
        jobs: The number of worker processes, as for `submodkit.sweep`.
        client: A Dask client that runs the work, as for `submodkit.sweep`.
        progress: Whether to show progress on standard error.

    Returns:
        The report in Markdown, which is also written to `report.md`.

    Cost:
        It solves one scenario for each algorithm, point of a figure and seed, and each worker holds
        one scenario at a time. The paper's full set-up takes several minutes.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=1, users=2, cell_radius=50)
        >>> tiny = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=2))
        >>> report = imvs.reproduce("paper", scenario=tiny, quick=True, seeds=1, jobs=1)
        >>> from pathlib import Path
        >>> sorted(figure.name for figure in Path("paper").glob("*.png"))
        ['cache.png', 'rate.png', 'unequal.png', 'videos.png']
    """
    new_figure(1, 1)  # a missing extra should show before the work, not after
    folder = Path(output)
    grid = QUICK if quick else FULL
    if seeds is not None:
        grid = grid._replace(seeds=whole_number(seeds, "seeds", 1))
    setup = Setup(_as_file(scenario), grid)
    found = run_experiments(folder / "sweeps", setup, jobs=jobs, client=client, progress=progress)
    write_file(folder / "results.csv", csv_text([Measurement._fields, *found]))
    for experiment in _FIGURES:
        figure = _draw(found, experiment, grid.seeds)
        for kind in ("png", "pdf"):
            save_figure(figure, folder / f"{experiment}.{kind}")
    report = _report(found, setup, judged=not quick)
    write_file(folder / "report.md", report)
    return report


def _as_file(scenario: Any) -> ScenarioFile:
    if isinstance(scenario, Scenario):
        return ScenarioFile(Path("scenario"), settings_of(scenario))
    if scenario is None or isinstance(scenario, ScenarioFile):
        return scenario or ScenarioFile(Path("paper"), {"domain": "imvs"})
    return ScenarioFile.read(scenario)


def _report(found: list[Measurement], setup: Setup, *, judged: bool) -> str:
    lines = [f"Means over {setup.grid.seeds} seed(s), with {setup.instance.slots} segments."]
    if not judged:
        lines.append("A quick run has too few points, seeds and segments to support a verdict.")
    lines.append("")
    for claim, holds, evidence in judge(found, setup):
        lines += [f"- **{_VERDICTS[holds if judged else None]}:** {claim}.", f"  {evidence}"]
    for question, answer in answers(found, judged=judged).items():
        lines += [f"- **{question}**", f"  {answer}"]
    return "\n".join(lines) + "\n"


def _draw(found: list[Measurement], experiment: str, seeds: int) -> Any:
    panels = curves_of(found, experiment)
    (across, title) = _FIGURES[experiment]
    figure = new_figure(7.2, 3.8)
    pair = figure.subplots(1, 2, sharey=len(panels) == 2)
    for axes, (panel, curves) in zip(pair, panels.items(), strict=False):
        for name, curve in curves.items():
            draw_curve(axes, curve.x, curve.samples.tolist(), name, _STYLES.index(name))
        axes.set(xlabel=across)
        axes.set_title(title.format(panel), fontsize="medium")
    pair[0].set_ylabel(_REDUCTION)
    if len(panels) == 1:  # pairing by network shows a difference that the bands would hide
        (curves,) = panels.values()
        uniform = curves["UC-J"].samples
        for name in ("WCB-J", WCB_MB):
            change = 100 * (curves[name].samples - uniform) / np.where(uniform, uniform, np.inf)
            draw_curve(pair[1], curves[name].x, change.tolist(), "", _STYLES.index(name))
        pair[1].axhline(0, color="0.3", linewidth=0.8)
        pair[1].set(xlabel=across, ylabel="WCB-J against UC-J (%)")
        pair[1].set_title("On the same networks", fontsize="medium")
    figure.legend(
        *pair[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5 if len(panels) == 1 else 4,
        frameon=False,
        fontsize="small",
        title=f"Mean and 95% confidence band over {seeds} seeds",
        title_fontsize="small",
    )
    return figure
