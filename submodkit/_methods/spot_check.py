"""Try to refute what a black box declares, before a proof is built on it."""

import attrs
import numpy as np

from submodkit._base import tolerances
from submodkit._base.arrays import Indices
from submodkit._engine.run import Run
from submodkit._engine.selection import ExplicitSelection
from submodkit._model.oracle import SetFunction


@attrs.frozen
class SpotCheckSettings:
    end_probes: int = 100  # elements whose gains at ∅ and beside all others are compared
    chains: int = 3  # random chains of sets, up to the incumbent's size
    chain_links: int = 4  # sets in each
    chain_probes: int = 4  # elements whose gains are followed along each


_SETTINGS = SpotCheckSettings()


def spot_check(run: Run) -> None:
    """Check a black box that is declared submodular, once in a run."""
    function = run.function
    due = run.black_box and function.submodular and not run.declarations.spot_checked
    if not due or not isinstance(function, SetFunction):
        return
    run.checkpoint("spot check")
    rng = np.random.default_rng(0)  # the answer must not depend on whether it was checked
    _compare_ends(run, function, rng.permutation(function.n))
    # Sets of about the answer's size are those that the proof is about.
    size = min(len(run.selected) + 1, function.n - _SETTINGS.chain_probes)
    for _ in range(_SETTINGS.chains if size > 0 else 0):
        order = rng.permutation(function.n)
        _follow_chain(run, function, order[:size], order[-_SETTINGS.chain_probes :])
    run.declarations.spot_checked = True


def _compare_ends(run: Run, function: SetFunction, order: Indices) -> None:
    """Elements that pay off only together gain more at the very end than alone."""
    declarations = run.declarations
    probes = order[: _SETTINGS.end_probes]
    selection = ExplicitSelection(run, function)
    alone = selection.gains(probes).copy()
    selection.state.add_all(order)
    last = selection.losses(probes)
    declarations.scale = max(declarations.scale, abs(function.value(order)))
    noise = tolerances.CONTRADICTION * declarations.scale
    if function.monotone and last.min(initial=0) < -noise:
        evidence = f"element {probes[last.argmin()]} gains {last.min():.6g} when it is added last"
        declarations.refute("monotone", evidence)
    if function.submodular and (last - alone).max(initial=0) > noise:
        at = (last - alone).argmax()
        evidence = (
            f"element {probes[at]} gains {alone[at]:.6g} alone, and {last[at]:.6g} when it is "
            "added last"
        )
        declarations.refute("submodular", evidence)


def _follow_chain(run: Run, function: SetFunction, members: Indices, probes: Indices) -> None:
    """The watched state itself notices a gain that rises or turns negative."""
    selection = ExplicitSelection(run, function)
    for link in np.array_split(members, min(len(members), _SETTINGS.chain_links)):
        selection.gains(probes)
        selection.state.add_all(link)
    selection.gains(probes)
