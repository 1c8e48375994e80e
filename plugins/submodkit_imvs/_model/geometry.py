"""Positions, and which users each small cell covers."""

import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from submodkit import InputError
from submodkit.extend import real_number
from submodkit_imvs._model.columns import coordinates_in
from submodkit_imvs._model.values import LARGEST_QUANTITY, Floats, Indices, Mask, is_list

EARTH_RADIUS = 6_371_008.8  # m
_DIRECT_PAIRS = 5_000_000  # up to here, comparing pairs beats loading scipy
_PAIRS_PER_CELL = 300  # take as long as numpy's calls for one cell


def _as_points(given: Any) -> Floats:
    try:
        points = np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"positions must be an array of numbers: {error}") from None
    if not points.size:
        points = np.empty((0, 2))
    if points.ndim != 2 or points.shape[1] != 2 or not (abs(points) <= LARGEST_QUANTITY).all():
        raise InputError(f"positions must be finite and of shape (n, 2), got shape {points.shape}")
    points.flags.writeable = False
    return points


@attrs.frozen(eq=False, init=False)
class Positions:
    """The positions of small cells or of users, on a plane or on the Earth.

    Pass them to `Network` in place of a number of randomly placed cells or users.

    Attributes:
        points: One row for each position: (x, y) in metres, or (latitude, longitude) in degrees if
            `geographic` is true. The columns of a DataFrame are found by these names if it has
            them.
        geographic: Whether the points are latitudes and longitudes. Distances are then measured
            along great circles, on a sphere with a radius of 6,371,008.8 m.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> cells = imvs.Positions([[0, 0]])
        >>> users = imvs.Positions([[30, 40], [300, 400], [0, 90]])
        >>> scenario = imvs.Scenario(network=imvs.Network(small_cells=cells, users=users))
        >>> scenario.coverage[1].tolist()  # the users within 100 m of the small cell
        [1, 3]
    """

    points: Floats = attrs.field(repr=False)
    geographic: bool

    def __init__(self, points: Any, geographic: bool = False) -> None:
        if hasattr(points, "columns"):
            points = coordinates_in(points, geographic)
        self.__attrs_init__(_as_points(points), geographic)
        if self.geographic and (abs(self.points) > (90, 360)).any():
            raise InputError("latitudes must lie within ±90° and longitudes within ±360°")

    def __len__(self) -> int:
        return len(self.points)


def on_disc(rng: np.random.Generator, count: int, radius: float) -> Positions:
    area, turn = rng.random((count, 2)).T
    direction = np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
    return Positions(radius * np.sqrt(area)[:, None] * direction)


def around(rng: np.random.Generator, count: int, sites: Positions, spread: float) -> Positions:
    """Place each user uniformly within `spread` metres of a site that is drawn uniformly."""
    choosing, moving = rng.spawn(2)
    centres = sites.points[(choosing.random(count) * len(sites)).astype(np.intp)]
    offsets = on_disc(moving, count, spread).points
    if not sites.geographic:
        return Positions(centres + offsets)
    latitude, longitude = np.radians(centres).T
    arc = np.hypot(*offsets.T) / EARTH_RADIUS
    bearing = np.arctan2(*offsets.T)
    up = np.sin(latitude) * np.cos(arc) + np.cos(latitude) * np.sin(arc) * np.cos(bearing)
    out = np.cos(latitude) * np.cos(arc) - np.sin(latitude) * np.sin(arc) * np.cos(bearing)
    across = np.sin(arc) * np.sin(bearing)
    north = np.degrees(np.arctan2(up, np.hypot(out, across)))
    east = (np.degrees(longitude + np.arctan2(across, out)) + 180) % 360 - 180
    return Positions(np.column_stack([north, east]), geographic=True)


def axis_names(positions: Positions) -> tuple[str, str]:
    return ("latitude", "longitude") if positions.geographic else ("x", "y")


def inside(positions: Positions, box: Any) -> Mask:
    """Tell which positions lie in a box, which maps the names of axes to their ranges."""
    names = axis_names(positions)
    kept = np.ones(len(positions), np.bool_)
    if not isinstance(box, Mapping) or not box or not set(box) <= set(names):
        example = ", ".join(f"{name} = [LOW, HIGH]" for name in names)
        raise InputError(f"network.box must be {{ {example} }} here, got {reprlib.repr(box)}")
    for name, span in box.items():
        key = f"network.box.{name}"
        if not is_list(span) or len(span) != 2:
            raise InputError(f"{key} must be [LOW, HIGH], got {reprlib.repr(span)}")
        low, high = sorted(
            real_number(end, key, -LARGEST_QUANTITY, LARGEST_QUANTITY) for end in span
        )
        along = positions.points[:, names.index(name)]
        turns = (-360, 0, 360) if name == "longitude" else (0,)
        kept &= np.any([(along + turn >= low) & (along + turn <= high) for turn in turns], axis=0)
    return kept


def _in_space(positions: Positions) -> Floats:
    if not positions.geographic:
        return positions.points
    latitude, longitude = np.radians(positions.points).T
    ring = np.cos(latitude)
    axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    return np.column_stack([EARTH_RADIUS * axis for axis in axes])


def users_in_range(
    cells: Positions, radii: Floats, users: Positions, check_size: Callable[[int], None]
) -> list[Indices]:
    """Return each cell's users, ascending. `check_size` may refuse their number beforehand."""
    if not len(cells):
        return []
    if cells.geographic:  # an arc is within a radius when its chord is within that radius's
        radii = 2 * EARTH_RADIUS * np.sin(np.minimum(radii / EARTH_RADIUS, np.pi) / 2)
    sites = _in_space(cells)
    people = _in_space(users)

    # Along the widest axis, only a strip of the users can be in a cell's range.
    axis = np.ptp(people, axis=0).argmax()
    order = np.argsort(people[:, axis], kind="stable")
    reach = radii + 1e-9 * (radii + abs(sites[:, axis]))
    starts = people[order, axis].searchsorted(sites[:, axis] - reach, "left")
    ends = people[order, axis].searchsorted(sites[:, axis] + reach, "right")
    if (ends - starts).sum() + _PAIRS_PER_CELL * len(cells) <= _DIRECT_PAIRS:
        covered = []
        for site, radius, start, end in zip(sites, radii, starts, ends, strict=True):
            near = order[start:end]
            covered.append(np.sort(near[np.linalg.norm(people[near] - site, axis=1) <= radius]))
        check_size(sum(map(len, covered)))
        return covered
    from scipy.spatial import KDTree

    tree = KDTree(people)
    links = 0
    for start in range(0, len(sites), 64):
        part = slice(start, start + 64)
        links += int(tree.query_ball_point(sites[part], radii[part], return_length=True).sum())
        check_size(links)
    return [
        np.array(tree.query_ball_point(site, radius, return_sorted=True), np.intp)
        for site, radius in zip(sites, radii, strict=True)
    ]
