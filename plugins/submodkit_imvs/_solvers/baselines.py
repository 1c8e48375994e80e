"""The policies to compare with: a simple rule fills the caches, and then comes a schedule."""

from collections.abc import Callable

import attrs
import numpy as np

from submodkit import InputError, StopReason
from submodkit.extend import Algorithm, Greedy, Run
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Indices, Mask
from submodkit_imvs._solvers.layout import Layout
from submodkit_imvs._solvers.pace import Pace
from submodkit_imvs._solvers.search import Search


def _filled(instance: Instance, orders: Indices) -> Mask:
    """Let each cache take all that fits, in its own order of the flat (video, view, slot)."""
    costs, limits = instance.cache_budget
    sizes = np.where(instance.real_views[..., None], costs[:, None], np.inf).ravel()
    stations, room = np.arange(len(limits)), limits.copy()
    cached = np.zeros((len(limits), len(sizes)), np.bool_)
    for item in orders.T:
        cached[stations, item] = fits = room >= sizes[item]
        room -= np.where(fits, sizes[item], 0)
    return cached.reshape(instance.block_shape)


def most_popular(instance: Instance, seed: int) -> Mask:
    popularity = np.zeros(instance.block_shape[1:])
    for video, film in enumerate(instance.films):
        share = instance.audiences[0, video] / len(instance.users)
        popularity[video, : film.cameras - 2] = share * film.anchor_popularity[:, 1:-1].T
    # Mirror-image views are equally popular; rounding lets the lower one win as it should.
    return _filled(instance, np.argsort(-popularity.round(14), axis=None, kind="stable")[None])


def at_random(instance: Instance, seed: int) -> Mask:
    """The caches belong to the scenario, as its positions do, so its seed draws them."""
    keys = np.random.default_rng(seed).random(instance.block_shape)
    return _filled(instance, keys.reshape(len(keys), -1).argsort(axis=1))


def nothing(instance: Instance, seed: int) -> Mask:
    return np.zeros(instance.block_shape, np.bool_)


POLICIES: dict[str, Callable[[Instance, int], Mask]] = {
    "uc-mp": most_popular,
    "wcb-mp": most_popular,
    "popular-cache": most_popular,
    "random-cache": at_random,
    "no-cache": nothing,
}


@attrs.frozen(eq=False)
class Baseline(Algorithm):
    """Caches by a policy, then a greedy `scheduler` or else the best schedule."""

    policy: str
    instance: Instance
    seed: int
    scheduler: Greedy | None

    @property
    def name(self) -> str:
        return self.policy

    def solve(self, run: Run) -> StopReason:
        if self.instance.given is not None:
            raise InputError(
                f"{self.name} fills the caches, but they are given; use 'auto' or 'uc'"
            )
        cached = POLICIES[self.policy](self.instance, self.seed)
        if self.scheduler is not None:
            cached[0] = True
            return self.scheduler.solve_among(run, cached.ravel())
        layout = Layout(attrs.evolve(self.instance, given=cached))
        pace = Pace(run, layout)
        Search(layout, run, pace).run(effort=1.0)
        return StopReason.TIME_LIMIT if pace.rushed else StopReason.EFFORT
