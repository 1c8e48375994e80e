"""Find elements that meet every minimum within the other constraints, or say why there are none.

That is NP-hard in general. So these ways are tried in turn: take the cheapest elements, with
augmenting paths under a user's matroid; trim a set that is known to be feasible; count, to name a
plain cause of failure; and decide it exactly, by enumeration or an integer program.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from submodkit._base import tolerances
from submodkit._base.arrays import Indices, totals
from submodkit._base.clock import Timed
from submodkit._base.errors import NoFeasibleSetError
from submodkit._linear.program import LinearProgram
from submodkit._model.family import Family, burdens_of
from submodkit._model.ledger import Ledger
from submodkit._model.matroid_intersection import augment

_MOST_REJECTED = 30  # answers of the integer program that prove infeasible
_COARSE = 1e5  # whole budgets below this are coarser than HiGHS's tolerance
_ENUMERATED = 16  # elements, up to which all sets are tried


def complete(
    families: Sequence[Family], initial: Indices, run: Timed, feasible: Indices | None = None
) -> Indices:
    """Return elements that make `initial` feasible: cheap ones, and no more than are needed.

    `feasible` is a feasible set that holds `initial`, if one is known.
    """
    found = _cheapest_first(families, initial)
    if found is None and feasible is not None:
        found = _trimmed(families, initial, feasible)
    if found is None:
        _refuse_by_counting(families, initial)
        found = _exactly(families, initial, run)
    if found is not None:
        return found
    # A deletion filter leaves constraints that are infeasible together, but not without any one.
    culprits = list(families)
    for family in families:
        others = [other for other in culprits if other is not family]
        if any(f.minimums is not None for f in others) and _exactly(others, initial, run) is None:
            culprits = others
    names = " and ".join(
        repr(f.name) + " (with its minimums)" * (f.minimums is not None) for f in culprits
    )
    raise NoFeasibleSetError(
        f"no set {'that contains initial ' * bool(len(initial))}satisfies {names} together; "
        "lower a minimum or raise a limit"
    )


def _after(families: Sequence[Family], elements: Indices) -> Ledger:
    ledger = Ledger(families)
    for element in elements.tolist():
        ledger.charge(element)
    return ledger


def _cheapest_first(families: Sequence[Family], initial: Indices) -> Indices | None:
    ledger = _after(families, initial)
    order = np.argsort(burdens_of(families), kind="stable")
    order = order[~np.isin(order, initial)]
    found = list[int]()
    by_paths = any(family.oracle is not None and family.is_matroid for family in families)
    # Groups go first: what they need counts towards an overall minimum too.
    for position in sorted(range(len(families)), key=lambda at: -len(families[at].budgets)):
        found += _charge_at_once(ledger, position, order[~np.isin(order, found)]).tolist()
        for group in (ledger.needs(position) > 0).nonzero()[0].tolist():
            queue = order[families[position].groups_of(order) == group]
            queue = queue[~np.isin(queue, found)]
            missing = int(ledger.needs(position)[group])
            for element in itertools.islice(ledger.fitting(queue), missing):
                ledger.charge(element)
                found.append(element)
            if ledger.needs(position)[group] and not by_paths:
                return None
        while ledger.needs(position).any():
            if not augment(ledger, found, order, position):
                return None
    return np.array(found, np.intp)


def _trimmed(families: Sequence[Family], initial: Indices, feasible: Indices) -> Indices:
    ledger = _after(families, feasible)
    found = feasible[~np.isin(feasible, initial)]
    while (spare := ledger.removable(found)).any():
        ledger.refund(int(found[spare][-1]))
        found = found[found != found[spare][-1]]
    return found


def _charge_at_once(ledger: Ledger, position: int, order: Indices) -> Indices:
    """Under counts alone, take the first that each group of a family needs, if they all fit."""
    families = ledger.families
    if not all(family.counts_elements and not family.partial for family in families):
        return order[:0]
    order = order[families[position].groups_of(order).argsort(kind="stable")]
    groups = families[position].groups_of(order)
    ranks = np.arange(len(order)) - groups.searchsorted(groups)
    first = order[ranks < ledger.needs(position)[groups]]
    for family, room in zip(families, ledger.rooms, strict=True):
        if (family.used(first) > room).any():
            return order[:0]
    ledger.charge_all(first)
    return first


def _refuse_by_counting(families: Sequence[Family], initial: Indices) -> None:
    """Raise if a group is too small for its minimum, or even its cheapest cost too much."""
    ledger = _after(families, initial)
    rest = np.delete(np.arange(len(families[0].costs)), initial)
    for position, family in enumerate(families):
        if family.minimums is None:
            continue
        needs = ledger.needs(position)
        groups = family.groups_of(rest)
        for group in (np.bincount(groups, minlength=len(needs)) < needs).nonzero()[0].tolist():
            whose = "" if family.labels is None else f" of {family.labels[group]!r}"
            there = int((groups == group).sum() + family.minimums[group] - needs[group])
            raise NoFeasibleSetError(
                f"{family.name} asks for at least {family.minimums[group]} elements{whose}, "
                f"but there are only {there}"
            )
        for other, room in zip(families, ledger.rooms, strict=True):
            if len(room) > 1 or other.partial:
                continue
            order = np.lexsort((other.costs[rest], groups))
            ranks = np.arange(len(rest)) - np.searchsorted(groups[order], groups[order])
            least = sum(other.costs[rest[order[ranks < needs[groups[order]]]]].tolist())
            if least > room[0]:
                least += sum(other.costs[initial].tolist())
                raise NoFeasibleSetError(
                    f"the minimums of {family.name!r}{' and initial' * bool(len(initial))} cost "
                    f"at least {least:.15g}, but the budget of {other.name!r} is "
                    f"{other.budgets[0]:.15g}"
                )


def _exactly(families: Sequence[Family], initial: Indices, run: Timed) -> Indices | None:
    ledger = _after(families, initial)
    rest = np.delete(np.arange(len(families[0].costs)), initial)
    rest = rest[ledger.fits(rest)]
    if len(rest) <= _ENUMERATED:
        return _by_enumeration(ledger, rest)
    program = LinearProgram()
    chosen = program.add_variables(np.zeros(len(rest)), integer=True)
    write_rows(program, ledger, chosen, rest)
    for _ in range(_MOST_REJECTED):
        solution = program.solve(run)
        solution.raise_if_stopped()
        if solution.point is None:
            return None
        taken = rest[solution.point[chosen] > 0.5]
        circuit = circuit_in(_after(families, initial), taken)
        if circuit is None:
            return taken
        program.add_rows(0, chosen[rest.searchsorted(circuit)], 1.0, [len(circuit) - 1])
    partial = [family.name for family in families if family.partial]
    cause = "the minimums cannot be met, or only by using all but a millionth of a budget"
    if partial:
        cause = f"no set was found that meets the minimums and satisfies {' and '.join(partial)}"
    raise NoFeasibleSetError(
        f"{cause}; lower a minimum, raise a budget, or give a feasible set as initial"
    )


def circuit_in(ledger: Ledger, elements: Indices) -> Indices | None:
    """Return a minimal part of some elements that does not fit, or `None` if they all do.

    No feasible set holds all of that part, which gives a cover inequality. It changes the ledger.
    """
    taken = ledger.fill(elements)
    if len(taken) == len(elements):
        return None
    refused = elements[~np.isin(elements, taken)][:1]
    needed = []
    for element in taken:
        ledger.refund(element)
        if ledger.fits(refused)[0]:
            ledger.charge(element)
            needed.append(element)
    return np.append(refused, np.array(needed, np.intp))


def _by_enumeration(ledger: Ledger, candidates: Indices) -> Indices | None:
    if not ledger.short:
        return candidates[:0]
    candidates = candidates[ledger.fits(candidates) & ledger.helps(candidates)]
    for position, element in enumerate(candidates.tolist()):
        ledger.charge(element)
        found = _by_enumeration(ledger, candidates[position + 1 :])
        ledger.refund(element)
        if found is not None:
            return np.append(element, found)
    return None


def write_rows(program: LinearProgram, ledger: Ledger, chosen: Indices, elements: Indices) -> None:
    """Add a relaxation of the constraints, over elements that each fit alone.

    Budgets are slightly loosened. Users' tests, and conflicts that are not listed, are left out.
    """
    for position, (family, room) in enumerate(zip(ledger.families, ledger.rooms, strict=True)):
        if family.graph is not None:
            cliques = family.graph.rows_over(elements, ledger.clock)
            limits = np.ones(cliques.shape[0])
            program.add_rows(cliques.row_of_entries(), chosen[cliques.columns], 1.0, limits)
        if family.partial:
            continue
        groups = family.groups_of(elements)
        costs = family.costs[elements].astype(np.float64)
        binding = totals(groups, costs, len(room)) > room * (1 - tolerances.HIGHS_BUDGET)
        shares = costs / np.where(binding & (room > 0), room, np.inf)[groups]
        coarse = family.costs.dtype.kind == "i" and room[binding].max(initial=0) < _COARSE
        limit = 1 if coarse else 1 + tolerances.HIGHS_BUDGET
        program.add_rows(groups, chosen, shares, np.full(len(room), limit))
        if family.minimums is not None:
            program.add_rows(groups, chosen, -1.0, -ledger.needs(position))
