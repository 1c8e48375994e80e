"""The network: where cells and users are, what each cell has, and what each user watches."""

import os
import reprlib
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit import InputError, SubmodkitWarning
from submodkit_imvs._model import values
from submodkit_imvs._model.geometry import Positions, around, inside, on_disc
from submodkit_imvs._model.values import Floats, Indices, Mask

_SPREAD = 150  # m


@attrs.frozen(kw_only=True, eq=False)
class Network:
    """The cells and the users: where they are, and what each station can store and send.

    There is always one macro cell, which holds every segment and reaches every user. In a scenario
    file this is the `[network]` table.

    Attributes:
        small_cells: The `Positions` of the small cells, or their number N. In that case they are
            placed uniformly at random on a disc.
        users: The `Positions` of the users, or their number U. In that case they are placed
            uniformly at random on the same disc.
        cell_radius: The radius of that disc, in metres. It does not limit the macro cell's range.
        macro_rate: The macro cell's rate R₀, in Mbit/s. Only inner views count against it.
        small_cell_radius: The range of a small cell, in metres. Give one value, or one for each
            small cell.
        small_cell_rate: The rate Rₙ of a small cell, in Mbit/s. Give one value, or one for each
            small cell.
        cache: The size Cₙ of a small cell's cache, as a number of bytes or as text such as `"4 MB"`
            or `"10%"`. A percentage refers to all segments of all cameras of all videos. Give one
            value, or one for each small cell.
        user_spread: If `users` is a number, this places each user within this many metres of a
            random small cell, in place of anywhere on the disc. If the cells are given in degrees,
            users are always placed in this way, by default within 150 m.
        box: Ranges of coordinates, such as `{"x": [0, 500], "y": [0, 500]}` or the same with
            `"latitude"` and `"longitude"`. Only the given positions inside these ranges are kept,
            and they are numbered again from 1.
        watching: The name of the video that each user watches, if there are several. A user whose
            entry is `None` or `""` gets a random video.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=2, users=200, cache=["1 MB", "4 MB"])
        >>> imvs.Scenario(network=network).cache_bytes.tolist()
        [0.0, 1000000.0, 4000000.0]
    """

    small_cells: int | Positions = 20
    users: int | Positions = 200
    cell_radius: float = 400
    macro_rate: float = 200
    small_cell_radius: ArrayLike = 100
    small_cell_rate: ArrayLike = 100
    cache: ArrayLike = "10%"
    user_spread: float | None = None
    box: Mapping[str, Sequence[float]] | None = None
    watching: Sequence[str | None] | None = attrs.field(default=None, repr=False)


class CropMasks(NamedTuple):
    """Which of the given cells and users are in the box."""

    cells: Mask
    users: Mask


def crop_masks(network: Network) -> CropMasks:
    if network.box is not None and not any(
        isinstance(given, Positions) for given in (network.small_cells, network.users)
    ):
        raise InputError(
            "network.box crops given positions, but network.small_cells and network.users are "
            "both counts; remove the box"
        )
    return CropMasks(
        _kept(network.small_cells, network.box, "network.small_cells", 0, values.MOST_CELLS),
        _kept(network.users, network.box, "network.users", 1, values.MOST_USERS),
    )


def _kept(given: Any, box: Any, name: str, least: int, most: int) -> Mask:
    if values.is_list(given) or isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
        raise InputError(
            f"{name} must be a count or positions; give positions as Positions(points) in "
            "Python, or as a file name in a scenario file"
        )
    if not isinstance(given, Positions) or box is None or not len(given):
        size = len(given) if isinstance(given, Positions) else given
        return np.ones(values.count(size, name, least, most), np.bool_)
    kept = inside(given, box)
    if not kept.any():
        low = given.points.min(axis=0).tolist()
        high = given.points.max(axis=0).tolist()
        raise InputError(f"network.box holds none of {name}, which lie from {low} to {high}")
    values.count(int(kept.sum()), f"{name} in network.box", least, most)
    return kept


def place(
    network: Network,
    crop: CropMasks,
    for_cells: np.random.Generator,
    for_users: np.random.Generator,
) -> tuple[Positions, Positions]:
    radius = values.quantity(network.cell_radius, "network.cell_radius", positive=True)

    def positions(given: int | Positions, kept: Mask, rng: np.random.Generator) -> Positions:
        if isinstance(given, Positions):
            return Positions(given.points[kept], given.geographic)
        return on_disc(rng, len(kept), radius)

    cells = positions(network.small_cells, crop.cells, for_cells)
    spread = network.user_spread
    if spread is not None:
        spread = values.quantity(spread, "network.user_spread")
    if len(cells) and not isinstance(network.users, Positions):
        if spread is not None or cells.geographic:
            spread = _SPREAD if spread is None else spread
            return cells, around(for_users, len(crop.users), cells, spread)
    elif spread is not None:
        message = (
            "network.user_spread has no effect: it applies only if network.users is a count and "
            "there are small cells"
        )
        warnings.warn(message, SubmodkitWarning, stacklevel=5)
    users = positions(network.users, crop.users, for_users)
    if len(cells) and cells.geographic != users.geographic:
        units = ["degrees" if found.geographic else "metres" for found in (cells, users)]
        raise InputError(
            f"network.small_cells is in {units[0]} but network.users in {units[1]}; give both as "
            "x and y, or both as latitude and longitude (random cells are in metres)"
        )
    return cells, users


def caches_of(network: Network, cell_count: int, video_bytes: float) -> Floats:
    given: Any = network.cache
    if not values.is_list(given):
        return np.full(cell_count, values.cache_bytes(given, video_bytes))
    if len(given) != cell_count:
        raise InputError(f"network.cache has {len(given)} entries for {cell_count} small cells")
    return np.array([values.cache_bytes(entry, video_bytes) for entry in given])


class VideoNames:
    """Finds a video by its name, in any letter case, or else by its number from 1."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        by_name = {_folded(name): index for index, name in enumerate(names)}
        if len(by_name) < len(names):
            twice = next(n for i, n in enumerate(names) if by_name[_folded(n)] != i)
            raise InputError(f"two videos have the name {twice!r}")
        self._index = {str(index + 1): index for index in range(len(names))} | by_name

    def find(self, title: Any) -> int:
        """Return the video's position, or −1 for no title at all."""
        text = "" if title is None or title != title else _folded(str(title))
        found = self._index.get(text, self._index.get(text.removesuffix(".0"), -1))
        if text and found < 0:
            known = reprlib.repr(list(self._names))
            raise InputError(f"no video has the name {reprlib.repr(title)}; the videos are {known}")
        return found


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def audiences_of(
    network: Network, kept: Mask, video_names: VideoNames, weights: Floats, rng: np.random.Generator
) -> Indices:
    """Return each user's video."""
    given: Any = network.watching
    given = np.asarray(given, object) if hasattr(given, "__array__") else given
    watches = np.full(int(kept.sum()), -1)
    if given is not None:
        if not values.is_list(given) or len(given) != len(kept):
            raise InputError(f"network.watching must name a video for each of {len(kept)} users")
        try:
            watches[:] = [video_names.find(given[user]) for user in kept.nonzero()[0].tolist()]
        except ValueError as error:
            raise InputError(f"network.watching: {error}") from None
    if (watches >= 0).all():
        return watches
    if not weights.any():
        raise InputError("every video has an audience of 0, so none can be drawn for a user")
    ends = weights.cumsum()
    drawn = np.searchsorted(ends / ends[-1], rng.random(len(watches)), side="right")
    return np.where(watches < 0, drawn, watches)
