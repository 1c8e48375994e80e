"""The paper's three families of constraints."""

import numpy as np

from submodkit import Knapsack, Quota
from submodkit_imvs._model.instance import Instance


def constraints_of(instance: Instance) -> list[Knapsack | Quota]:
    """Return cache (bytes, by station), rate (Mbit/s, by station and slot) and uniqueness."""
    station, video, _, slot = np.indices(instance.block_shape).reshape(4, -1)
    blocks = len(station)
    return [
        Knapsack(
            instance.sizes[video, slot] * (station > 0), instance.caches, station, name="cache"
        ),
        Knapsack(
            np.zeros(blocks),
            np.repeat(instance.rates, instance.slots),
            station * instance.slots + slot,
            member_costs=instance.video_rates[video],
            name="rate",
        ),
        Quota(np.arange(blocks), 1, name="uniqueness"),
    ]
