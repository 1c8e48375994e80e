"""A scenario: the network, the video and the models, checked together."""

import os
import warnings
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit import InputError, SubmodkitWarning
from submodkit.extend import require_memory, whole_number
from submodkit_imvs._model import values
from submodkit_imvs._model.geometry import Positions, on_disc, users_in_range
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.video import (
    Distortion,
    DistortionModel,
    Navigation,
    Video,
    gap_distortion,
    popularity_of,
    segment_sizes,
)

_BYTES_PER_ENTRY = 60


@attrs.frozen(kw_only=True, eq=False)
class Network:
    """The `[network]` table. The last three values may be lists, one for each small cell.

    Attributes:
        small_cells: N, placed uniformly over the disc, or their `Positions`.
        users: U, likewise.
        cell_radius: Of that disc, in metres. The macro cell covers every user wherever it is.
        macro_rate: R₀, in Mbit/s. It pays for inner views only.
        small_cell_radius: In metres.
        small_cell_rate: Rₙ, in Mbit/s.
        cache: Cₙ: bytes, or text such as `"4 MB"` or `"10%"` of all cameras × all segments.
    """

    small_cells: int | Positions = 20
    users: int | Positions = 200
    cell_radius: float = 400
    macro_rate: float = 200
    small_cell_radius: ArrayLike = 100
    small_cell_rate: ArrayLike = 100
    cache: ArrayLike = "10%"


@attrs.frozen(kw_only=True, eq=False)
class Scenario:
    """Everything that defines an IMVS problem. The defaults are the paper's set-up.

    Attributes:
        network: Cells, users and capacities.
        video: Cameras and segments.
        distortion: The paper's model, or any `model(views, left, right)` that returns the
            distortion of an array of viewpoints between two anchors. Cameras count from 1.
        navigation: What viewers watch.
        seed: Places random cells and users, and seeds the algorithms.
    """

    network: Network = attrs.field(factory=Network)
    video: Video = attrs.field(factory=Video)
    distortion: Distortion | DistortionModel = attrs.field(factory=Distortion)
    navigation: Navigation = attrs.field(factory=Navigation)
    seed: int = 0
    _instance: Instance = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        for key, kind in (("network", Network), ("video", Video), ("navigation", Navigation)):
            if not isinstance(getattr(self, key), kind):
                raise InputError(f"{key} must be a {kind.__name__}, got {getattr(self, key)!r}")
        object.__setattr__(self, "_instance", _resolve(self))

    @property
    def baseline_distortion(self) -> float:
        """The average expected distortion when only the two outer views are delivered."""
        return self._instance.baseline


def instance_of(scenario: Scenario) -> Instance:
    if not isinstance(scenario, Scenario):
        kind = type(scenario).__name__
        raise InputError(f"expected a Scenario, got {kind}; load_scenario(path) reads one")
    return scenario._instance  # noqa: SLF001


def _size(given: Any, name: str, least: int, most: int) -> int:
    if values.is_list(given) or isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
        raise InputError(
            f"{name} must be a count, or else a file name in a scenario file and "
            "Positions(points) in Python"
        )
    return values.count(len(given) if isinstance(given, Positions) else given, name, least, most)


def _resolve(scenario: Scenario) -> Instance:
    network, video = scenario.network, scenario.video
    cell_count = _size(network.small_cells, "network.small_cells", 0, values.MOST_CELLS)
    user_count = _size(network.users, "network.users", 1, values.MOST_USERS)

    def admit(links: int) -> None:
        rows = user_count + cell_count + links
        what = "(users + small cells + covered pairs) × segments × cameras"
        values.require_entries(what, rows, video.segments, video.cameras)
        size = _BYTES_PER_ENTRY * rows * video.segments * video.cameras
        require_memory(size, "this scenario", "use fewer users, segments or cameras")

    admit(0)
    sizes = segment_sizes(video)
    radii, rates = (
        values.one_or_each(getattr(network, key), f"network.{key}", cell_count, "small cells")
        for key in ("small_cell_radius", "small_cell_rate")
    )
    caches = _caches(network.cache, cell_count, video.cameras * float(sizes.sum()))
    if (slips := caches[(caches > 0) & (caches <= 100)]).size and sizes.min() > 100:
        message = f'a cache of {slips[0]:g} bytes holds nothing; did you mean "{slips[0]:g}%"?'
        warnings.warn(message, SubmodkitWarning, stacklevel=4)
    macro_rate = values.quantity(network.macro_rate, "network.macro_rate")
    popularity = popularity_of(video, scenario.navigation)
    gaps = gap_distortion(video, scenario.distortion, popularity)
    cells, users = _place(network, whole_number(scenario.seed, "seed"), cell_count, user_count)
    covered = users_in_range(cells, radii, users, admit)
    if cell_count and not any(map(len, covered)):
        warnings.warn(
            "no user is in range of any small cell; check the positions, their units and "
            "network.small_cell_radius",
            SubmodkitWarning,
            stacklevel=4,
        )
    return Instance(
        cells=cells,
        users=users,
        radii=radii,
        covered=[np.arange(user_count), *covered],
        rates=np.append(macro_rate, rates),
        caches=np.append(0.0, caches),
        sizes=sizes,
        video_rate=float(video.rate),
        gaps=gaps,
        anchor_popularity=popularity[:, :: video.virtual_views + 1],
    )


def _caches(given: Any, cell_count: int, video_bytes: float) -> values.Floats:
    if not values.is_list(given):
        return np.full(cell_count, values.cache_bytes(given, video_bytes))
    if len(given) != cell_count:
        raise InputError(f"network.cache has {len(given)} entries for {cell_count} small cells")
    return np.array([values.cache_bytes(entry, video_bytes) for entry in given])


def _place(network: Network, seed: int, *counts: int) -> tuple[Positions, Positions]:
    radius = values.quantity(network.cell_radius, "network.cell_radius", positive=True)
    # Separate streams, so that adding cells does not move the users.
    cells, users = (
        given if isinstance(given, Positions) else on_disc(rng, count, radius)
        for given, count, rng in zip(
            (network.small_cells, network.users),
            counts,
            np.random.default_rng(seed).spawn(2),
            strict=True,
        )
    )
    if len(cells) and cells.geographic != users.geographic:
        units = ["degrees" if positions.geographic else "metres" for positions in (cells, users)]
        raise InputError(
            f"network.small_cells is in {units[0]} but network.users in {units[1]}; give both as "
            "x and y, or both as latitude and longitude (random placement is in metres)"
        )
    return cells, users
