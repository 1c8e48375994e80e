"""Positions, and which users each small cell covers."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from submodkit import InputError
from submodkit_imvs._model.columns import coordinates_in
from submodkit_imvs._model.values import LARGEST_QUANTITY, Floats, Indices

EARTH_RADIUS = 6_371_008.8  # m
_DIRECT_PAIRS = 1_000_000  # up to here, comparing all pairs beats loading scipy


def _as_points(given: Any) -> Floats:
    try:
        points = np.array(given, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"positions must be an array of numbers: {error}") from None
    if not points.size:
        points = np.empty((0, 2))
    if points.ndim != 2 or points.shape[1] != 2 or not (abs(points) <= LARGEST_QUANTITY).all():
        raise InputError(f"positions must be finite and of shape (n, 2), got shape {points.shape}")
    points.flags.writeable = False
    return points


@attrs.frozen(eq=False, init=False)
class Positions:
    """Where small cells or users are.

    Attributes:
        points: Rows of (x, y) in metres or, if `geographic`, (latitude, longitude) in degrees.
            A DataFrame with such column names goes by them.
        geographic: Whether distances are great circles on a sphere of 6,371,008.8 m.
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


def _in_space(positions: Positions) -> Floats:
    if not positions.geographic:
        return positions.points
    latitude, longitude = np.radians(positions.points).T
    ring = np.cos(latitude)
    unit = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return EARTH_RADIUS * unit


def users_in_range(
    cells: Positions, radii: Floats, users: Positions, admit: Callable[[int], None]
) -> list[Indices]:
    """Return each cell's users, ascending. `admit` may refuse their number before it is listed."""
    if not len(cells):
        return []
    if cells.geographic:  # an arc is within a radius when its chord is within that radius's
        radii = 2 * EARTH_RADIUS * np.sin(np.minimum(radii / EARTH_RADIUS, np.pi) / 2)
    sites, people = _in_space(cells), _in_space(users)
    if len(cells) * len(users) <= _DIRECT_PAIRS:
        covered = [
            (np.linalg.norm(people - site, axis=1) <= radius).nonzero()[0]
            for site, radius in zip(sites, radii, strict=True)
        ]
        admit(sum(map(len, covered)))
        return covered
    from scipy.spatial import KDTree

    tree, links = KDTree(people), 0
    for start in range(0, len(sites), 64):
        part = slice(start, start + 64)
        links += int(tree.query_ball_point(sites[part], radii[part], return_length=True).sum())
        admit(links)
    return [
        np.array(tree.query_ball_point(site, radius, return_sorted=True), np.intp)
        for site, radius in zip(sites, radii, strict=True)
    ]
