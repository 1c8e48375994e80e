"""Which function and metric the options mean."""

import argparse
import warnings
from typing import Any

import numpy as np

import submodkit as sk
from submodkit import functions as fn

BY_DISTANCE = ("medoids", "centers", "dispersion", "dispersion-sum")
_BY_SIMILARITY = {
    "facility-location": "FacilityLocation",
    "saturated-coverage": "SaturatedCoverage",
    "graph-cut": "GraphCut",
    "log-determinant": "LogDeterminant",
}
FUNCTIONS = (*BY_DISTANCE, "mmd", "feature-based", *_BY_SIMILARITY)
DISTANCES = ("euclidean", "sqeuclidean", "manhattan", "cosine", "jaccard", "haversine")
SIMILARITIES = ("euclidean", "rbf", "cosine", "squared_cosine", "dot")
# Medoids on these ranks answers as facility location does, negative cosines aside, with no matrix.
_AS_DISTANCE = {None: "sqeuclidean", "euclidean": "sqeuclidean", "cosine": "cosine"}
MOST_ROWS = "most rows"  # the function of --apart without --k, in which every row is worth 1
DENSE_ROWS = 15_000
DEFAULT_NEIGHBORS = 50


def function_name(options: argparse.Namespace) -> str:
    """Return the function that the options ask for, and refuse those that do not go with it."""
    metric = options.metric
    has_neighbors = options.neighbors is not None
    if metric is not None and metric not in DISTANCES + SIMILARITIES:
        known = ", ".join(dict.fromkeys(DISTANCES + SIMILARITIES))
        raise sk.InputError(f"unknown metric {metric!r}; choose from {known}")
    needs_similarity = has_neighbors or metric not in (None, *DISTANCES)
    name: str = options.function or ("facility-location" if needs_similarity else "medoids")
    if options.within is not None:
        if options.function not in (None, "centers") or needs_similarity:
            raise sk.InputError(
                "with --within, --metric must be a distance, and --function and --neighbors must "
                "be left out"
            )
        name = "centers"
    # With scores, the most rows under a limit would be the cheapest, whatever they score.
    is_limited = options.k is not None or (options.prefer and (options.budget or options.quota))
    if options.apart is not None and not is_limited and options.function is None:
        if needs_similarity:
            raise sk.InputError(
                "with --apart and no --k, --metric must be a distance, and --neighbors must be "
                "left out"
            )
        name = MOST_ROWS
    if name == "feature-based" and (metric or options.neighbors):
        raise sk.InputError("feature-based uses no similarity; leave out --metric and --neighbors")
    if name == "mmd" and metric not in (None, "euclidean"):
        raise sk.InputError("mmd has its own kernel, on euclidean distances; leave out --metric")
    if has_neighbors and name in (*BY_DISTANCE, "mmd", "log-determinant"):
        raise sk.InputError(f"{name} needs no neighbour graph; leave out --neighbors")
    fitting = DISTANCES if name in (*BY_DISTANCE, MOST_ROWS) else SIMILARITIES
    if metric not in (None, *fitting):
        raise sk.InputError(f"{name} has no metric {metric}; choose from {', '.join(fitting)}")
    if options.standardize and metric in ("haversine", "jaccard"):
        raise sk.InputError(f"{metric} needs the values as they are; leave out --standardize")
    return name


def build_function(name: str, points: Any, metric: str | None, neighbors: int | None) -> Any:
    if name == MOST_ROWS:
        return fn.Modular(np.ones(points.shape[0]))
    if name in BY_DISTANCE:
        kind, _, variant = name.partition("-")
        more = {"kind": variant} if variant else {}
        return getattr(fn, kind.capitalize())(points, metric or "euclidean", **more)
    if name == "mmd":
        return fn.MMD(points)
    if name == "feature-based":
        return fn.FeatureBased(points)
    if neighbors is None and points.shape[0] > DENSE_ROWS and name != "log-determinant":
        if name == "facility-location" and metric in _AS_DISTANCE:
            return fn.Medoids(points, _AS_DISTANCE[metric])
        neighbors = DEFAULT_NEIGHBORS
        warnings.warn(
            f"the table has over {DENSE_ROWS:,} rows, so each row is compared only with its "
            f"{neighbors} nearest neighbours. That gives poor picks for k below "
            f"{points.shape[0] // neighbors:,}; use --function medoids, or a larger --neighbors",
            sk.SubmodkitWarning,
            stacklevel=1,
        )
    return getattr(fn, _BY_SIMILARITY[name]).from_features(points, metric, neighbors)
