"""From a `Scenario` back to the keys of a file, which is how sweeps vary and ship one."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from submodkit_imvs._files.scenario import KEYS
from submodkit_imvs._model.distortion import Distortion
from submodkit_imvs._model.geometry import Positions, axis_names
from submodkit_imvs._model.navigation import Navigation, as_traces
from submodkit_imvs._model.network import Network
from submodkit_imvs._model.scenario import Scenario
from submodkit_imvs._model.video import Video


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """Return the document from which `scenario_in` makes this scenario again."""
    settings = {"domain": "imvs", "seed": int(scenario.seed), "network": _plain(scenario.network)}
    main, tables = scenario.video, [_plain(video) for video in scenario.videos]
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
        traces = None if value.traces is None else np.array(as_traces(value.traces), object).T
        return _plain(attrs.asdict(value, recurse=False) | {"traces": traces})
    if isinstance(value, Network | Video | Distortion):
        fields = attrs.asdict(value, recurse=False)
        return {key: _plain(entry) for key, entry in fields.items() if entry is not None}
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return [*map(_plain, value)] if isinstance(value, list | tuple) else value
