"""From a table and the command's options to a problem."""

import argparse
import math
import warnings
from typing import Any

import numpy as np

import submodkit as sk
from submodkit import functions as fn
from submodkit.files import parse_number
from submodkit_select._data import Data

FUNCTIONS: dict[str, Any] = {
    "facility-location": fn.FacilityLocation,
    "feature-based": fn.FeatureBased,
    "saturated-coverage": fn.SaturatedCoverage,
    "graph-cut": fn.GraphCut,
    "log-determinant": fn.LogDeterminant,
}
DENSE_ROWS = 15_000
DEFAULT_NEIGHBORS = 50


def build_problem(data: Data, options: argparse.Namespace) -> tuple[sk.Problem, list[int]]:
    """Return the problem, and the columns that serve as features."""
    constraints: list[Any] = [] if options.k is None else [sk.Cardinality(options.k)]
    reserved = set(_columns(data, options.ignore))
    for flag, build in (("budget", _budget), ("quota", _quota)):
        for text in getattr(options, flag):
            name, _, limit = text.rpartition("=")
            if not name:
                raise sk.InputError(f"--{flag} takes COLUMN=LIMIT, got {text!r}")
            reserved.add(column := data.column(name))
            constraints.append(build(data, column, limit))
    if not constraints:
        raise sk.InputError("say how much to select, with --k, --budget or --quota")
    features = _columns(data, options.columns) or [
        column
        for column in range(len(data.names))
        if column not in reserved and data.is_feature(column)
    ]
    if not features:
        raise sk.InputError(f"{data.source}: no column of numbers is left to compare rows by")
    return sk.Problem(_function(data, features, options), constraints), features


def _columns(data: Data, names: str | None) -> list[int]:
    return [] if names is None else [data.column(name) for name in names.split(",")]


def _limit(text: str, flag: str) -> float:
    try:
        return parse_number(text, None if "," in text else ".")
    except sk.InputError as error:
        raise sk.InputError(f"{flag}: {error}") from None


def _budget(data: Data, column: int, limit: str) -> sk.Knapsack:
    costs = data.numbers([column], signed=False)[:, 0]
    return sk.Knapsack(costs, _limit(limit, "--budget"), name=data.names[column])


def _quota(data: Data, column: int, limit: str) -> sk.Quota:
    labels, name = data.labels(column), data.names[column]
    if ":" not in limit:
        return sk.Quota(labels, _limit(limit, "--quota"), name=name)
    limits = dict.fromkeys(labels, math.inf)
    for entry in limit.split(","):
        label, _, count = (part.strip() for part in entry.rpartition(":"))
        if label not in limits:
            known = ", ".join(list(limits)[:30])
            raise sk.InputError(f"--quota: column {name!r} has no label {label!r}; it has {known}")
        limits[label] = _limit(count, "--quota")
    return sk.Quota(labels, limits, name=name)


def _function(data: Data, features: list[int], options: argparse.Namespace) -> Any:
    kind = FUNCTIONS[options.function]
    by_similarity = kind is not fn.FeatureBased
    values = data.numbers(features, signed=by_similarity)
    if options.standardize:
        with np.errstate(all="ignore"):  # an overflow is refused below, by name
            spread = values.std(axis=0)
            values = (values - by_similarity * values.mean(axis=0)) / np.where(spread, spread, 1)
    if not by_similarity:
        if options.metric or options.neighbors:
            raise sk.InputError(
                "feature-based uses no similarity; leave out --metric and --neighbors"
            )
        return kind(values)
    neighbors = options.neighbors
    if neighbors is not None and kind is fn.LogDeterminant:
        raise sk.InputError("log-determinant needs every similarity; leave out --neighbors")
    if neighbors is None and data.size > DENSE_ROWS and kind is not fn.LogDeterminant:
        neighbors = DEFAULT_NEIGHBORS
        message = f"above {DENSE_ROWS:,} rows each keeps {neighbors} neighbours; see --neighbors"
        warnings.warn(message, sk.SubmodkitWarning, stacklevel=1)
    return kind.from_features(values, options.metric, neighbors)
