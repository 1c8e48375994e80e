"""Instances for benchmarks/covers.py, and their optima from HiGHS's integer solver."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

# Items, sets and density of OR-Library's set-covering classes.
KINDS = {
    "4": (200, 1000, 0.02),
    "5": (200, 2000, 0.02),
    "6": (200, 1000, 0.05),
    "a": (300, 3000, 0.02),
    "b": (300, 3000, 0.05),
    "c": (400, 4000, 0.02),
    "d": (400, 4000, 0.05),
}


def generated(kind: str, seed: int) -> tuple[Any, np.ndarray]:
    """Random entries, with an item in every set and two sets for every item; costs 1 to 100."""
    items, sets, density = KINDS[kind]
    rng = np.random.default_rng([seed, ord(kind)])
    matrix = rng.random((sets, items)) < density - 1 / items - 2 / sets
    matrix[np.arange(sets), rng.integers(items, size=sets)] = True
    for item in range(items):
        matrix[rng.choice(sets, 2, replace=False), item] = True
    return sparse.csr_array(matrix), rng.integers(1, 101, sets).astype(float)


def read_covering(path: Path) -> tuple[Any, np.ndarray]:
    items, sets, *numbers = map(int, path.read_text().split())
    matrix, at = np.zeros((sets, items), bool), sets
    for item in range(items):
        holders = numbers[at + 1 : at + 1 + numbers[at]]
        matrix[np.subtract(holders, 1), item] = True
        at += 1 + len(holders)
    return sparse.csr_array(matrix), np.array(numbers[:sets], float)


def read_rail(path: Path) -> tuple[Any, np.ndarray]:
    items, sets, *numbers = map(int, path.read_text().split())
    costs, held, starts = [], [], [0]
    at = 0
    for _ in range(sets):
        cost, count = numbers[at : at + 2]
        costs.append(cost)
        held += numbers[at + 2 : at + 2 + count]
        starts.append(len(held))
        at += 2 + count
    matrix = sparse.csr_array(
        (np.ones(len(held), bool), np.subtract(held, 1), starts), (sets, items)
    )
    return matrix, np.array(costs, float)


def crew_duties(trips: int, duties: int, seed: int = 0, links: int = 8) -> tuple[Any, np.ndarray]:
    """Duties are chains of up to 12 trips, each one of the `links` next after the last.

    As in the railway instances, a short duty costs 1 and a long one 2.
    """
    rng = np.random.default_rng(seed)
    shares = 1 / np.arange(1, 17)
    origins, destinations = rng.choice(16, (2, trips), p=shares / shares.sum())
    departures = rng.choice([7.5, 13, 18], trips) + rng.normal(0, 2, trips)
    hours = rng.uniform(0.4, 2, trips)
    waits = (departures - (departures + hours)[:, None]) % 24
    waits += 3 * (destinations[:, None] != origins)
    successors = waits.argsort(axis=1)[:, :links]

    trip = rng.integers(trips, size=duties)
    longest = rng.choice([7.0, 24.0], duties, p=[0.1, 0.9])
    span = worked = hours[trip]
    entries = [(np.arange(duties), trip)]
    for _ in range(11):
        following = successors[trip, rng.integers(links, size=duties)]
        span = span + waits[trip, following] + hours[following]
        worked = worked + hours[following]
        trip = following
        fits = (span <= longest) & (worked <= 9)
        entries.append((fits.nonzero()[0], trip[fits]))
    owners, items = np.concatenate(entries, axis=1)
    matrix = sparse.csr_array((np.ones(len(items), bool), (owners, items)), (duties, trips))
    return matrix, np.where(longest > 7, 2.0, 1.0)


def neighbourhoods(kind: str, nodes: int, degree: float, seed: int = 0) -> Any:
    """Return the closed neighbourhoods of a graph with that mean degree."""
    rng = np.random.default_rng(seed)
    if kind == "random":
        edges = rng.integers(nodes, size=(int(nodes * degree / 2), 2))
    elif kind == "geometric":
        reach = (degree / np.pi / nodes) ** 0.5
        edges = KDTree(rng.random((nodes, 2))).query_pairs(reach, output_type="ndarray")
    else:  # preferential attachment
        ends = [0, 1]
        for node in range(2, nodes):
            for at in rng.integers(len(ends), size=int(degree / 2)):
                ends += [node, ends[at]]
        edges = np.reshape(ends, (-1, 2))
    links = sparse.coo_array((np.ones(len(edges)), edges.T), (nodes, nodes))
    return (links + links.T + sparse.eye_array(nodes)).tocsr() > 0


def reserves(
    sites: int, species: int, seed: int, unit_costs: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return lognormal amounts, in 1% to 50% of the sites for each species, and lognormal costs."""
    rng = np.random.default_rng([seed, sites, species])
    present = rng.random((sites, species)) < np.linspace(0.01, 0.5, species)
    amounts = rng.lognormal(0, 2, (sites, species)) * present
    return amounts, np.ones(sites) if unit_costs else rng.lognormal(0, 2, sites)


def demands_by_highs(
    amounts: np.ndarray, demands: np.ndarray, costs: np.ndarray, seconds: float, whole: bool = True
) -> tuple[float, float]:
    """Return the cost of HiGHS's cover and its lower bound; unless `whole`, those of the LP."""
    shares = np.minimum(amounts[:, demands > 0] / demands[demands > 0], 1)
    integers = np.full(len(costs), whole, np.int32)
    info = _solved(costs, shares.T, np.ones(shares.shape[1]), integers, seconds)
    cost = info.objective_function_value
    return cost, info.mip_dual_bound if whole else cost


def by_highs(
    matrix: Any,
    costs: np.ndarray,
    seconds: float,
    weights: Any = None,
    target: float = 0.0,
    demand: int = 1,
) -> tuple[float, float]:
    """Return the cost of HiGHS's cover and its lower bound. With weights the cover is partial."""
    sets, items = matrix.shape
    rows, lower, whole = matrix.T.astype(float), np.ones(items), np.ones(sets, np.int32)
    lower *= np.minimum(demand, matrix.sum(axis=0))
    if weights is not None:
        rows = sparse.block_array([[rows, -sparse.eye_array(items)], [None, weights[None]]])
        lower, costs = np.append(0 * lower, target), np.append(costs, 0 * lower)
        whole = np.append(whole, np.zeros(items, np.int32))
    info = _solved(costs, rows, lower, whole, seconds)
    return round(info.objective_function_value, 6), float(np.ceil(info.mip_dual_bound - 1e-6))


def _solved(
    costs: np.ndarray, rows: Any, lower: np.ndarray, whole: np.ndarray, seconds: float
) -> Any:
    """Minimise costs · x over x in [0, 1] with rows @ x ≥ lower, and return HiGHS's report."""
    import highspy

    rows, highs = sparse.csc_array(rows), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", float(seconds))
    shape = (len(costs), len(lower), rows.nnz, 1, 1, 0.0)
    bounds = (0 * costs, 0 * costs + 1, lower, lower + np.inf)
    highs.passModel(*shape, costs, *bounds, rows.indptr, rows.indices, rows.data, whole)
    highs.run()
    return highs.getInfo()
