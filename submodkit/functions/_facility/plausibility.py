"""Notice distances that were passed as similarities, and the reverse."""

from collections.abc import Callable

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.errors import warn

_PROBES = 24


def _probed(count: int, block: Callable[[Indices], Array]) -> tuple[Floats, Floats] | None:
    """Return a symmetric corner of a matrix, and its entries off the diagonal if they vary."""
    if count < 3:
        return None
    corner = np.array(block(np.linspace(0, count - 1, min(count, _PROBES)).astype(np.intp)), float)
    if not np.isfinite(corner).all():
        return None
    corner /= np.abs(corner).max() or 1
    apart = corner[~np.eye(len(corner), dtype=bool)]
    symmetric = np.abs(corner - corner.T).max() < 1e-5
    return (corner, apart) if symmetric and np.ptp(apart) > 1e-5 else None


def warn_of_distances(count: int, block: Callable[[Indices], Array]) -> None:
    """`block` gives the entries between some of `count` rows.

    A graph's weights have zeros on the diagonal too. But their roots seldom keep the triangle
    inequality, and two rows with a large entry between them are alike.
    """
    probed = _probed(count, block)
    if probed is None:
        return
    corner, apart = probed
    if np.abs(corner.diagonal()).max() > 1e-3 * apart.mean() or apart.min() < -1e-6:
        return
    roots = np.sqrt(np.abs(corner))
    if (roots[:, None] > roots[:, :, None] + roots + 1e-3).any():
        return
    others = ~np.eye(len(corner), dtype=bool)
    unlike = (np.abs(corner[:, None] - corner) * (others[:, None] & others)).sum(axis=2)[others]
    covariance = (unlike - unlike.mean()) @ apart / len(apart)
    if len(corner) > 4 and covariance < -0.3 * unlike.std() * apart.std():
        return
    warn(
        "FacilityLocation takes similarities, where larger means closer, but these look like "
        "distances: the diagonal is 0, and the triangle inequality holds. Read as similarities, "
        "they select the rows that are farthest from the rest. To select representative rows, use "
        "Medoids(points), or Medoids(distances, 'precomputed')"
    )


def warn_of_similarities(count: int, block: Callable[[Indices], Array]) -> None:
    probed = _probed(count, block)
    if probed is not None:
        corner, _ = probed
        if (corner.diagonal() >= corner.max(axis=1)).all():
            warn(
                "Medoids takes distances, where smaller means closer, but these look like "
                "similarities: each row's largest entry is on the diagonal. Read as distances, "
                "they select the rows that are least like the rest. For similarities use "
                "FacilityLocation"
            )
