"""A picture of a plan: the map, what the caches hold, and the load on each station."""

from typing import Any

import numpy as np

from submodkit.extend import new_figure
from submodkit_imvs._model.geometry import EARTH_RADIUS
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.plan import Evaluation, Plan, evaluate
from submodkit_imvs._model.scenario import Scenario, instance_of
from submodkit_imvs._model.values import Floats

_MOST_LABELS = 40


def plot_plan(scenario: Scenario, plan: Plan) -> Any:
    """Return a matplotlib figure of a feasible plan. Needs the extra `plot`."""
    instance, found = instance_of(scenario), evaluate(scenario, plan)
    figure = new_figure(13, 7)
    panels = figure.subplot_mosaic([["map", "cache"], ["map", "load"]])
    _draw_map(panels["map"], instance, found)
    _draw_caches(panels["cache"], instance, plan)
    _draw_load(panels["load"], instance, found)
    figure.suptitle(
        f"{plan.algorithm}: distortion {found.distortion:.4g}, "
        f"from a baseline of {found.baseline_distortion:.4g}",
        parse_math=False,
    )
    return figure


def _in_metres(instance: Instance) -> tuple[Floats, Floats]:
    cells, users = instance.cells.points, instance.users.points
    if not instance.users.geographic:
        return cells, users
    origin = users[0]
    scale = np.radians(EARTH_RADIUS) * np.array([1, np.cos(np.radians(origin[0]))])
    cells, users = ((((p - origin + 180) % 360 - 180) * scale)[:, ::-1] for p in (cells, users))
    return cells - users.mean(axis=0), users - users.mean(axis=0)


def _draw_map(axes: Any, instance: Instance, found: Evaluation) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle

    cells, users = _in_metres(instance)
    discs = [Circle(cell, radius) for cell, radius in zip(cells, instance.radii, strict=True)]
    look: dict[str, Any] = {"facecolor": (0, 0, 0, 0.04), "edgecolor": "0.7", "linewidth": 0.5}
    axes.add_collection(PatchCollection(discs, **look))
    size = float(np.clip(6000 / len(users), 1, 30))
    dots = axes.scatter(*users.T, c=found.user_distortion, s=size, cmap="viridis", label="user")
    axes.scatter(*cells.T, marker="^", s=size * 1.5, color="#d55e00", label="small cell")
    if len(cells) <= _MOST_LABELS:
        for number, cell in enumerate(cells, 1):
            axes.annotate(str(number), cell, xytext=(4, 3), textcoords="offset points", fontsize=8)
    names = ("east (m)", "north (m)") if instance.users.geographic else ("x (m)", "y (m)")
    axes.set(title="Cells, coverage and users", xlabel=names[0], ylabel=names[1])
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="upper right", fontsize="small")
    axes.figure.colorbar(dots, ax=axes, label="expected distortion", shrink=0.7)


def _draw_caches(axes: Any, instance: Instance, plan: Plan) -> None:
    from matplotlib import colormaps

    stations, views, slots = instance.block_shape
    axes.set(title="What each cache holds", xlabel="segment", ylabel="small cell")
    if stations == 1:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no small cells", ha="center", transform=axes.transAxes)
        return
    # A segment's box is shared evenly among the views that are cached of it.
    held: dict[tuple[int, int], list[int]] = {}
    for station, view, segment in sorted(set(plan.cache)):
        if station:
            held.setdefault((station - 1, segment - 1), []).append(view)
    stripes = max(12, 2 * views) if stations * slots < 20_000 else views
    image = np.full((stations - 1, slots, stripes), np.nan, np.float32)
    for place, cached in held.items():
        image[place] = np.array(cached)[np.arange(stripes) * len(cached) // stripes]
    shown = axes.imshow(
        image.reshape(stations - 1, -1),
        cmap=colormaps["plasma"].resampled(views),
        clim=(1.5, views + 1.5),
        extent=(0.5, slots + 0.5, stations - 0.5, 0.5),
        aspect="auto",
        interpolation="nearest",
    )
    _whole_ticks(
        axes.xaxis, axes.yaxis, axes.figure.colorbar(shown, ax=axes, label="view").ax.yaxis
    )


def _draw_load(axes: Any, instance: Instance, found: Evaluation) -> None:
    stations, _, slots = instance.block_shape
    load = 100 * found.rate_used / np.where(instance.rates > 0, instance.rates, np.inf)[:, None]
    extent = (0.5, slots + 0.5, stations - 0.5, -0.5)
    shown = axes.imshow(load, cmap="Blues", clim=(0, 100), extent=extent, aspect="auto")
    axes.set(title="Load by slot", xlabel="slot", ylabel="station (0 is the macro cell)")
    axes.figure.colorbar(shown, ax=axes, label="rate used (%)")
    _whole_ticks(axes.xaxis, axes.yaxis)


def _whole_ticks(*all_axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    for axis in all_axes:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
