"""Refuse a problem to which an algorithm's proof does not apply, and say why."""

import numpy as np

from submodkit._base.arrays import Floats
from submodkit._base.errors import InputError
from submodkit._model.family import counts_alone, without_exclusions
from submodkit._model.oracle import SetFunction, properties_of, terms_of
from submodkit._model.problem import Problem, families_of, refuse_minimums


def require_monotone_submodular(function: object, algorithm: str) -> SetFunction:
    if not isinstance(function, SetFunction):
        raise InputError(f"{algorithm} needs a SetFunction, not a SubsetFunction; use 'auto'")
    if not (function.monotone and function.submodular):
        raise InputError(
            f"{algorithm} needs a monotone submodular function, and {function!r} is not; use 'auto'"
        )
    return function


def require_gain_less_cost(function: object, algorithm: str) -> Floats:
    """Return the costs: the negative weights of a sum's modular terms."""
    if not isinstance(function, SetFunction):
        raise InputError(f"{algorithm} needs a SetFunction, not a SubsetFunction; use 'auto'")
    modular = np.zeros(function.n)
    for weight, term in terms_of(function):
        linear = properties_of(term).linear
        if linear is None:
            require_monotone_submodular(term, f"apart from the costs, {algorithm}")
        else:
            modular += weight * linear
    return np.maximum(-modular, 0)


def require_count(problem: Problem, algorithm: str) -> None:
    refuse_minimums(problem, algorithm, "'auto'")
    if not counts_alone(families_of(problem)):
        raise InputError(f"{algorithm} supports only the constraint Cardinality; use 'auto'")


def require_matroid(problem: Problem, algorithm: str) -> None:
    refuse_minimums(problem, algorithm, "'auto'")
    limits = without_exclusions(families_of(problem))
    others = [family for family in limits if not family.is_cardinality]
    if len(others) > 1 or not all(family.is_matroid for family in others):
        raise InputError(
            f"{algorithm} needs one matroid: a Quota or an Independent with matroid=True, with "
            "or without a Cardinality; use 'auto'"
        )
