"""`Coverage` of a matrix that is known to be sound."""

from submodkit._base.arrays import Floats
from submodkit._matrix.rows import Rows
from submodkit._matrix.sets import Sets
from submodkit._matrix.sparse import SparseRows
from submodkit.functions._coverage import Coverage, Incidence


class CoverageOfRows(Coverage):
    def __init__(self, rows: Rows, weights: Floats | None = None) -> None:
        self._take(Incidence(rows, weights))


def coverage_of(sets: Sets) -> Coverage:
    """Count the items that some of the sets hold."""
    return CoverageOfRows(SparseRows(sets.starts, sets.items, None, len(sets.weights), "sets"))
