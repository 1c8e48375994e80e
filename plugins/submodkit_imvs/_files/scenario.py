"""From the keys of a file to a `Scenario`, and back, which is how sweeps vary and ship one."""

import os
import reprlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from submodkit import InputError
from submodkit.files import ScenarioFile
from submodkit_imvs._files.popularity import Measurements
from submodkit_imvs._files.positions import network_in
from submodkit_imvs._model import values
from submodkit_imvs._model.distortion import Distortion
from submodkit_imvs._model.geometry import Positions, axis_names
from submodkit_imvs._model.navigation import Navigation, as_traces
from submodkit_imvs._model.network import Network, VideoNames
from submodkit_imvs._model.scenario import Scenario, names_of, require_catalogue
from submodkit_imvs._model.video import ONLY_AMONG_SEVERAL, Video

KEYS = {
    "network": [*attrs.fields_dict(Network)],
    "video": [key for key in attrs.fields_dict(Video) if key not in ONLY_AMONG_SEVERAL],
    "distortion": [*attrs.fields_dict(Distortion)],
    "navigation": [*attrs.fields_dict(Navigation)],
}


def load_scenario(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    r"""Read a scenario from a TOML file, together with the data files that it names.

    The command `submodkit imvs example` prints a scenario file with the default values.

    Args:
        path: The TOML file. Paths inside it are relative to its folder.
        overrides: Values that replace those in the file, by dotted key, such as
            `{"network.cache": "5%"}` or `{"videos.match.rate": 3}`.

    Cost:
        It reads the files in time and memory in proportion to their sizes, and then creates the
        `Scenario`.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> from submodkit.files import write_file
        >>> write_file("town.toml", 'domain = "imvs"\n[network]\nusers = 50\n')
        >>> scenario = imvs.load_scenario("town.toml", {"network.small_cells": 5})
        >>> len(scenario.user_positions), len(scenario.cell_positions)
        (50, 5)
    """
    return scenario_in(ScenarioFile.read(path, overrides))


def scenario_in(file: ScenarioFile) -> Scenario:
    if file.settings.get("domain") != "imvs":
        raise file.error('an IMVS scenario must say domain = "imvs"')
    _refuse_misplaced_keys(file)
    file.section("", [*KEYS, "videos"])
    given = {name: _section(file, name) for name in KEYS}
    tables = _video_tables(file)
    seed = file.seed
    try:
        video = Video(**given["video"])
        videos = [_video(given, table, number) for number, table in enumerate(tables, 1)]
        require_catalogue(videos or [video])
        video_names = VideoNames(names_of(videos)) if videos else None
        measurements = Measurements(file, video_names)
        navigation = given["navigation"]
        for index, table in enumerate(tables):
            own = _own_navigation(navigation, table.get("navigation", {}))
            if own:
                measured = measurements.navigation(own, videos[index], index)
                videos[index] = attrs.evolve(videos[index], navigation=measured)
        return Scenario(
            network=network_in(file, given["network"], videos or [video], video_names),
            video=video,
            videos=videos,
            distortion=_distortion(given["distortion"]),
            navigation=measurements.navigation(navigation, None if videos else video, 0),
            seed=seed,
        )
    except InputError as error:
        raise file.error(str(error)) from None


def _section(file: ScenarioFile, name: str) -> Any:
    model = file.settings.get(name)
    if name == "distortion" and callable(model):  # from `settings_of`
        return model
    return file.section(name, KEYS[name])


def _refuse_misplaced_keys(file: ScenarioFile) -> None:
    homes = {key: name for name, keys in KEYS.items() for key in keys}
    tables = {name: file.settings.get(name) for name in KEYS}
    for name, table in {"": file.settings, **tables}.items():
        for key in table if isinstance(table, dict) else ():
            if homes.get(key, name) != name:
                shown = f"{name}.{key}".lstrip(".")
                raise file.error(f"unknown key {shown!r}; did you mean '{homes[key]}.{key}'?")


def _video_tables(file: ScenarioFile) -> list[dict[str, Any]]:
    tables = file.settings.get("videos", [])
    if not isinstance(tables, list):
        raise file.error(
            f"videos must be tables, each under [[videos]]; got {reprlib.repr(tables)}"
        )
    if len(tables) > values.MOST_VIDEOS:
        raise file.error(
            f"there are {len(tables):,} videos, above the limit of {values.MOST_VIDEOS:,}"
        )

    def checked(name: str, table: Any, keys: Any) -> dict[str, Any]:
        return ScenarioFile(file.path, {name: table}).section(name, keys)

    for number, table in enumerate(tables, 1):
        checked(f"videos.{number}", table, attrs.fields_dict(Video))
        for name in ("distortion", "navigation"):
            if name in table and not (name == "distortion" and callable(table[name])):
                checked(f"videos.{number}.{name}", table[name], KEYS[name])
    return tables


def _video(shared: dict[str, Any], table: dict[str, Any], number: int) -> Video:
    own = table.get("distortion")
    if isinstance(own, dict) and isinstance(shared["distortion"], dict):
        own = shared["distortion"] | own
    models = {"distortion": None if own is None else _distortion(own), "navigation": None}
    try:
        return Video(**shared["video"] | table | models)
    except InputError as error:
        raise InputError(f"video {reprlib.repr(table.get('name', number))}: {error}") from None


def _distortion(given: Any) -> Any:
    return given if callable(given) else Distortion(**given)


def _own_navigation(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any] | None:
    """Return a video's navigation, if it differs from the scenario's or needs a file read."""
    if own:  # its own walk or measurement replaces a shared measurement
        inherited = ("window", "variance", "segment_seconds")
        return {key: shared[key] for key in inherited if key in shared} | own
    return (
        shared
        if any(isinstance(shared.get(key), str) for key in ("popularity", "traces"))
        else None
    )


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """Return the document from which `scenario_in` makes this scenario again."""
    settings = {"domain": "imvs", "seed": int(scenario.seed), "network": _plain(scenario.network)}
    main = scenario.video
    tables = [_plain(video) for video in scenario.videos]
    first = tables[0] if tables else _plain(main)
    settings["video"] = shared = {
        key: first[key] for key in KEYS["video"] if all(t[key] == first[key] for t in tables)
    }
    if tables:
        settings["videos"] = [
            {key: value for key, value in table.items() if key not in shared} for table in tables
        ]
    for name in ("distortion", "navigation"):
        own = None if tables else getattr(main, name)
        settings[name] = _plain(getattr(scenario, name) if own is None else own)
    return settings


def _plain(value: Any) -> Any:
    if isinstance(value, Positions):
        return dict(zip(axis_names(value), value.points.T.tolist(), strict=True))
    if isinstance(value, Navigation):
        traces = None if value.traces is None else np.array(as_traces(value), object).T
        fields = attrs.asdict(value, recurse=False) | {"traces": traces}
        if value.segment_seconds is None:  # so that stored sweeps still match their scenario
            del fields["segment_seconds"]
        return _plain(fields)
    if isinstance(value, Network | Video | Distortion):
        fields = attrs.asdict(value, recurse=False)
        return {key: _plain(entry) for key, entry in fields.items() if entry is not None}
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return [*map(_plain, value)] if isinstance(value, list | tuple) else value
