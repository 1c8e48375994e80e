"""A picture of a plan: the map, what the caches hold, and the load on each station."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from submodkit import InputError
from submodkit.extend import new_figure, real_number
from submodkit_imvs._model import values
from submodkit_imvs._model.evaluation import Evaluation, cache_of, evaluate
from submodkit_imvs._model.geometry import EARTH_RADIUS, axis_names
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.plan import Plan
from submodkit_imvs._model.scenario import Scenario, instance_of
from submodkit_imvs._model.values import Floats, Indices, Mask

_MOST_LABELS = 40
_MOST_CACHE_PANELS = 4


def plot_plan(scenario: Scenario, plan: Plan, *, zoom: Sequence[float] | None = None) -> Any:
    """Draw a plan: a map of the network, the contents of the caches and the stations' loads.

    It needs matplotlib, which the extra `plot` installs.

    Args:
        scenario: The scenario.
        plan: A plan that is feasible in the scenario.
        zoom: A tuple (x, y, radius) or (latitude, longitude, radius). The figure then shows only
            the square that extends `radius` metres to each side of that point, and the cells inside
            it.

    Returns:
        A matplotlib `Figure`, which you can save with its method `savefig`.

    Cost:
        It calls `evaluate` once. Drawing takes time in proportion to the number of users, plus
        small cells × cameras × segments.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=1, users=2, cell_radius=50, cache="50%")
        >>> scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
        >>> figure = imvs.plot_plan(scenario, imvs.solve(scenario, "uc"))
        >>> figure.get_suptitle()
        'uc: distortion 0, from a baseline of 0.2641'
    """
    instance = instance_of(scenario)
    found = evaluate(scenario, plan)
    area = _Area(instance, zoom)
    figure = new_figure(13, 7)
    left, right = figure.subfigures(1, 2)
    _draw_map(left.subplots(), instance, found, area)
    upper, lower = right.subfigures(2, 1)
    _draw_caches(upper, instance, cache_of(instance, plan.cache), area.stations[1:])
    _draw_load(lower.subplots(), instance, found, area.stations)
    figure.suptitle(
        f"{plan.algorithm}: distortion {found.distortion:.4g}, "
        f"from a baseline of {found.baseline_distortion:.4g}",
        parse_math=False,
    )
    return figure


class _Area:
    """Positions in metres, and which are shown."""

    def __init__(self, instance: Instance, zoom: Any) -> None:
        self.cells = instance.cells.points
        self.users = instance.users.points
        self.centre = self.users[0]
        self.radius = np.inf
        if zoom is not None:
            self.centre, self.radius = _checked_zoom(zoom, axis_names(instance.users))
        if instance.users.geographic:
            origin = self.centre
            self.centre = np.zeros(2)
            scale = np.radians(EARTH_RADIUS) * np.array([1, np.cos(np.radians(origin[0]))])
            cells, users = (
                (((points - origin + 180) % 360 - 180) * scale)[:, ::-1]
                for points in (self.cells, self.users)
            )
            middle = users.mean(axis=0) * (zoom is None)
            self.cells = cells - middle
            self.users = users - middle
        self.stations = np.append(0, np.flatnonzero(self.holds(self.cells)) + 1)
        if len(self.stations) == 1 and not self.holds(self.users).any():
            points = instance.users.points
            span = (
                f"{points.min(axis=0).round(5).tolist()} to {points.max(axis=0).round(5).tolist()}"
            )
            raise InputError(f"the zoom holds no cell and no user; the users lie from {span}")

    def holds(self, points: Floats, margin: Any = 0.0) -> Mask:
        within: Mask = abs(points - self.centre).max(axis=1) <= self.radius + margin
        return within


def _checked_zoom(zoom: Any, names: tuple[str, str]) -> tuple[Floats, float]:
    if not values.is_list(zoom) or len(zoom) != 3:
        raise InputError(f"zoom must be ({', '.join(names)}, radius), got {reprlib.repr(zoom)}")
    limits = (90, 360) if names[0] == "latitude" else (values.LARGEST_QUANTITY,) * 2
    centre = [
        real_number(given, f"the zoom's {name}", -limit, limit)
        for given, name, limit in zip(zoom, names, limits, strict=False)
    ]
    return np.array(centre), values.quantity(zoom[2], "the zoom's radius", positive=True)


def _draw_map(axes: Any, instance: Instance, found: Evaluation, area: _Area) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle

    near = area.holds(area.cells, instance.radii)
    shown = area.holds(area.users)
    discs = [*map(Circle, area.cells[near], instance.radii[near])]
    look: dict[str, Any] = {"facecolor": (0, 0, 0, 0.04), "edgecolor": "0.7", "linewidth": 0.5}
    axes.add_collection(PatchCollection(discs, **look))
    size = float(np.clip(6000 / max(shown.sum(), 1), 1, 30))
    cells = area.cells[area.stations[1:] - 1]
    colours = found.user_distortion[shown]
    dots = axes.scatter(*area.users[shown].T, c=colours, s=size, cmap="viridis", label="user")
    axes.scatter(*cells.T, marker="^", s=size * 1.5, color="#d55e00", label="small cell")
    if len(cells) <= _MOST_LABELS:
        for number, cell in zip(area.stations[1:], cells, strict=True):
            axes.annotate(str(number), cell, xytext=(4, 3), textcoords="offset points", fontsize=8)
    names = ("east (m)", "north (m)") if instance.users.geographic else ("x (m)", "y (m)")
    axes.set(title="Cells, coverage and users", xlabel=names[0], ylabel=names[1])
    if area.radius < np.inf:
        across, up = area.centre[:, None] + [-area.radius, area.radius]
        axes.set(xlim=across, ylim=up, aspect="equal")
    else:
        axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="upper right", fontsize="small")
    axes.figure.colorbar(dots, ax=axes, label="expected distortion", shrink=0.7)


def _draw_caches(figure: Any, instance: Instance, held: Mask, cells: Indices) -> None:
    from matplotlib import colormaps

    _, videos, views, slots = instance.block_shape
    watched = np.sort(np.argsort(-instance.audiences[0], kind="stable")[:_MOST_CACHE_PANELS])
    some = f", of the {len(watched)} most watched videos" if len(watched) < videos else ""
    figure.suptitle(f"What each cache holds{some}")
    panels = figure.subplots(1, len(watched) if len(cells) else 1, sharey=True, squeeze=False)[0]
    panels[0].set_ylabel("small cell")
    if not len(cells):
        panels[0].set(xticks=[], yticks=[])
        panels[0].text(0.5, 0.5, "no small cells", ha="center", transform=panels[0].transAxes)
        return
    # A segment's box is shared evenly among the views that are cached of it.
    stripes = max(12, 2 * views) if len(cells) * slots < 20_000 else views
    for axes, video in zip(panels, watched, strict=True):
        own = held[cells, video].swapaxes(1, 2)
        counts = own.sum(axis=2, keepdims=True)
        first = np.argsort(~own, axis=2, kind="stable")
        image = np.take_along_axis(first, np.arange(stripes) * counts // stripes, 2) + 2
        shown = axes.imshow(
            np.where(counts, image, np.nan).reshape(len(cells), -1),
            cmap=colormaps["plasma"].resampled(views),
            clim=(1.5, views + 1.5),
            extent=(0.5, slots + 0.5, len(cells) - 0.5, -0.5),
            aspect="auto",
            interpolation="nearest",
        )
        axes.set_xlabel("segment")
        if instance.is_catalogue:
            axes.set_title(instance.videos[video].name[:24], fontsize="medium", parse_math=False)
        _whole_ticks(axes.xaxis)
    _whole_ticks(figure.colorbar(shown, ax=panels, label="view").ax.yaxis)
    _number_rows(panels[0].yaxis, cells)


def _draw_load(axes: Any, instance: Instance, found: Evaluation, stations: Indices) -> None:
    load = 100 * found.rate_used / np.where(instance.rates > 0, instance.rates, np.inf)[:, None]
    extent = (0.5, instance.slots + 0.5, len(stations) - 0.5, -0.5)
    shown = axes.imshow(load[stations], cmap="Blues", clim=(0, 100), extent=extent, aspect="auto")
    axes.set(title="Load by slot", xlabel="slot", ylabel="station (0 is the macro cell)")
    axes.figure.colorbar(shown, ax=axes, label="rate used (%)")
    _whole_ticks(axes.xaxis)
    _number_rows(axes.yaxis, stations)


def _whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _number_rows(axis: Any, stations: Indices) -> None:
    rows = np.arange(0, len(stations), -(-len(stations) // 16))
    axis.set_ticks(rows, [*map(str, stations[rows])], fontsize="small")
