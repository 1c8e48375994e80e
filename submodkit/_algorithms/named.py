"""The core's algorithms by name."""

from submodkit._algorithms.auto import Auto
from submodkit._algorithms.exact import Exact
from submodkit._algorithms.greedy import DensityGreedy, UCGreedy, UCWCBGreedy, WCBGreedy
from submodkit._algorithms.random_greedy import RandomGreedy
from submodkit._algorithms.randomized import RandomSelection, StochasticGreedy
from submodkit._algorithms.sieve import Sieve
from submodkit._engine.run import Algorithm

BUILT_IN: dict[str, Algorithm] = {
    algorithm.name: algorithm
    for algorithm in (
        Auto(),
        Exact(),
        UCGreedy(),
        WCBGreedy(),
        UCWCBGreedy(),
        DensityGreedy(),
        StochasticGreedy(),
        RandomGreedy(),
        RandomSelection(),
        Sieve(),
    )
}
