"""The model matrix F of a design: checked, and whitened to V with VᵀV = n · I."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from submodkit._base.errors import InputError
from submodkit._data.points import real_matrix

Floats: TypeAlias = NDArray[np.float64]

_LEAST_RESOLUTION = 1e-13  # of the largest singular value; a smaller one counts as 0


class Whitened(NamedTuple):
    rows: Floats  # V
    basis: Floats  # V = F · basis
    log_scale: float  # log det(FᵀF) − log det(VᵀV)
    rounding: float  # the relative error of V


def require_runs(columns: int, most: int) -> None:
    if most < columns:
        raise InputError(
            f"a model of {columns:,} columns needs at least {columns:,} runs, but "
            f"the limits allow at most {most:,}; allow more runs, or drop terms"
        )


def whiten(given: Any) -> Whitened:
    model = real_matrix(given, "model")
    count, columns = model.shape
    if not columns or count < columns:
        raise InputError(
            f"model needs a column for each term and at least as many rows, one for each "
            f"candidate run, but it has {count:,} rows and {columns:,} columns"
        )
    single = model.dtype.kind == "f" and model.itemsize <= 4
    model = np.asarray(model, np.float64, order="C")
    _, exponents = np.frexp(np.abs(model).max(axis=0))
    scaled = np.ldexp(model, -exponents)  # by powers of 2, which is exact
    _, values, directions = np.linalg.svd(np.linalg.qr(scaled, "r"))

    resolution = float(np.finfo(np.float32).eps) if single else _LEAST_RESOLUTION
    rank = int((values > resolution * values[0]).sum())
    if rank < columns:
        involved = (np.abs(directions[rank:]).max(axis=0) > 1e-6).nonzero()[0]
        raise InputError(
            f"the candidates cannot fit this model: its {columns:,} columns have rank {rank:,} "
            f"(see columns {', '.join(map(str, involved[:10]))}). Drop a term, add candidates "
            "with more levels of the factors, or centre any factor whose values lie far from 0"
        )
    spreads = values / math.sqrt(count)
    log_scale = 2 * float(np.log(spreads).sum() + math.log(2) * exponents.sum())
    basis = directions.T / spreads
    rounding = 4e-16 * float(values[0] / values[-1]) + 1e-12
    return Whitened(scaled @ basis, np.ldexp(basis, -exponents[:, None]), log_scale, rounding)
