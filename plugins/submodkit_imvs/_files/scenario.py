"""Scenario files."""

import os
from collections.abc import Mapping
from typing import Any

import attrs

from submodkit import InputError
from submodkit.files import ScenarioFile
from submodkit_imvs._files.popularity import read_popularity
from submodkit_imvs._files.positions import per_cell_settings, positions_in, read_position_table
from submodkit_imvs._model.scenario import Network, Scenario
from submodkit_imvs._model.video import Distortion, Navigation, Video, segment_sizes

_SECTIONS: dict[str, type] = {
    "network": Network,
    "video": Video,
    "distortion": Distortion,
    "navigation": Navigation,
}


def load_scenario(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario file and the files that it names.

    Args:
        path: The TOML file.
        overrides: New values for dotted keys, such as `{"network.cache": "5%"}`.
    """
    return scenario_in(ScenarioFile.read(path, overrides))


def scenario_in(file: ScenarioFile) -> Scenario:
    if file.settings.get("domain") != "imvs":
        raise file.error('an IMVS scenario must say domain = "imvs"')
    _refuse_misplaced_keys(file)
    file.section("", _SECTIONS)
    given = {name: file.section(name, attrs.fields_dict(kind)) for name, kind in _SECTIONS.items()}
    seed = file.seed
    try:
        video, navigation = Video(**given["video"]), given["navigation"]
        if isinstance(name := navigation.get("popularity"), str):
            navigation["popularity"] = read_popularity(file, name, video)
        return Scenario(
            network=_network(file, given["network"], video),
            video=video,
            distortion=Distortion(**given["distortion"]),
            navigation=Navigation(**navigation),
            seed=seed,
        )
    except InputError as error:
        raise file.error(str(error)) from None


def _refuse_misplaced_keys(file: ScenarioFile) -> None:
    homes = {key: name for name, kind in _SECTIONS.items() for key in attrs.fields_dict(kind)}
    tables = {name: file.settings.get(name) for name in _SECTIONS}
    for name, table in {"": file.settings, **tables}.items():
        for key in table if isinstance(table, dict) else ():
            if homes.get(key, name) != name:
                shown = f"{name}.{key}".lstrip(".")
                raise file.error(f"unknown key {shown!r}; did you mean '{homes[key]}.{key}'?")


def _network(file: ScenarioFile, given: dict[str, Any], video: Video) -> Network:
    settings, sources = attrs.asdict(Network()) | given, {}
    for key in ("small_cells", "users"):
        if isinstance(settings[key], str):
            table = read_position_table(file, settings[key])
            settings[key] = positions = positions_in(table)
            if len(positions):
                sources[positions.geographic] = table.source
            if key == "small_cells":
                video_bytes = video.cameras * float(segment_sizes(video).sum())
                settings |= per_cell_settings(table, settings, video_bytes)
    if len(sources) > 1:
        raise InputError(
            f"{sources[False]} is in metres (columns x, y) but {sources[True]} is in degrees "
            "(columns latitude, longitude); use one kind for both"
        )
    return Network(**settings)
