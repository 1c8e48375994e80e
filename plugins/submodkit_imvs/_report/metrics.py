"""The columns that IMVS adds to a sweep, and the names of their axes."""

from submodkit_imvs._model.evaluation import Evaluation
from submodkit_imvs._model.plan import Plan

MOST_LISTED_CELLS = 50

LABELS = {
    "value": "Distortion reduction",
    "distortion": "Mean distortion",
    "worst_5_percent_distortion": "Distortion of the worst 5% of users",
    "small_cell_share": "Share of traffic on small cells",
    "macro_load": "Load of the macro cell",
    "mean_cell_load": "Mean load of small cells",
    "highest_cell_load": "Highest load of a small cell",
    "network.cache": "Cache size",
    "network.macro_rate": "Macro cell rate (Mbit/s)",
    "network.small_cell_rate": "Small cell rate (Mbit/s)",
    "network.small_cell_radius": "Small cell radius (m)",
    "network.small_cells": "Small cells",
    "network.users": "Users",
    "video.cameras": "Cameras",
    "video.rate": "Rate of a view (Mbit/s)",
}


def metrics_of(plan: Plan, found: Evaluation) -> dict[str, float | None]:
    macro, *cells = found.station_load.tolist()
    listed = cells if len(cells) <= MOST_LISTED_CELLS else []
    return {
        "distortion": plan.distortion,
        "baseline_distortion": plan.baseline_distortion,
        "distortion_lower_bound": plan.distortion_lower_bound,
        "worst_5_percent_distortion": found.worst_5_percent_distortion,
        "small_cell_share": found.small_cell_share,
        "macro_load": macro,
        "mean_cell_load": sum(cells) / len(cells) if cells else None,
        "highest_cell_load": max(cells, default=None),
        **{f"load_{station}": load for station, load in enumerate(listed, 1)},
    }
