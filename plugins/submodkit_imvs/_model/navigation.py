"""What viewers watch: a random walk, a measured table, or their traces."""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit import InputError, SubmodkitWarning
from submodkit_imvs._model import values
from submodkit_imvs._model.columns import TIMED_TRACE, TRACE, columns_by_name
from submodkit_imvs._model.values import Array, Floats

_EXACT = 1e-3  # a row that sums to 1 within this is used as written
_MOST_ROUNDING = 0.095  # a row that is further off has a slip in it, however coarse its digits
_ON_THE_BOUNDARY = 1e-9  # of a segment: 0.3 s begins the fourth of 0.1 s, though 0.3 / 0.1 < 3
_STATE_THE_LENGTH = "set navigation.segment_seconds to the length of a segment"

TraceError: TypeAlias = Callable[[int | None, int, str], InputError]  # from row, column and fault


@attrs.frozen(kw_only=True, eq=False)
class Navigation:
    r"""Which viewpoints the users watch: a random walk, a measured table, or recorded traces.

    By default the viewers start evenly spread over the cameras. After each segment, a viewer jumps
    from viewpoint u to viewpoint v with a probability in proportion to

    $$e^{-(u - v)^2 / (2 \sigma^2)} \quad \text{if } |u - v| \le W, \text{ and 0 otherwise.}$$

    Give `popularity` or `traces` to use measurements in place of this walk. In a scenario file this
    is the `[navigation]` table.

    Attributes:
        window: The longest jump W, in camera spacings.
        variance: The variance σ² of a jump, in squared camera spacings. The default is
            5 / (virtual_views + 1).
        popularity: A table with a row for each segment and a column for each viewpoint. It may hold
            shares, percentages or counts.
        traces: Rows of (user, segment, viewpoint), or a DataFrame with those columns. Segments
            count from 1, and viewpoints run from 1 to the number of cameras. Rows after the video's
            last segment are left out, with a warning.
        segment_seconds: The length of a segment in seconds. Set it if the traces give the `seconds`
            since the start of the video in place of segment numbers.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> video = imvs.Video(cameras=3, virtual_views=0, segments=1)
        >>> counted = imvs.Navigation(popularity=[[10, 60, 30]])
        >>> imvs.Scenario(video=video, navigation=counted).popularity().tolist()
        [[0.1, 0.6, 0.3]]
    """

    window: float = 8
    variance: float | None = None
    popularity: ArrayLike | None = attrs.field(default=None, repr=False)
    traces: ArrayLike | None = attrs.field(default=None, repr=False)
    segment_seconds: float | None = None


def popularity_of(views: Floats, segments: int, navigation: Navigation) -> Floats:
    """Return p[t, viewpoint]."""
    cameras = round(views[-1])
    step = (len(views) - 1) // (cameras - 1)
    window = values.quantity(navigation.window, "navigation.window")
    variance = 5 / step if navigation.variance is None else navigation.variance
    variance = values.quantity(variance, "navigation.variance", positive=True)
    if navigation.popularity is not None and navigation.traces is not None:
        raise InputError("navigation has both popularity and traces; keep one")
    if navigation.popularity is not None:
        return _measured(navigation.popularity, (segments, len(views)))
    if navigation.traces is not None:
        return traced(
            as_traces(navigation), views, segments, navigation.segment_seconds, _trace_error
        )
    jump = np.abs(views[:, None] - views)
    with np.errstate(over="ignore"):
        switch = np.exp(-(jump**2) / (2 * variance)) * (jump <= window + 1e-12)
    switch /= switch.sum(axis=1, keepdims=True)
    popularity = np.zeros((segments, len(views)))
    popularity[0, ::step] = 1 / cameras
    for slot in range(1, segments):
        popularity[slot] = popularity[slot - 1] @ switch
    return popularity


def _measured(given: Any, shape: tuple[int, int]) -> Floats:
    try:
        table = np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("navigation.popularity must be a table of numbers") from None
    if table.shape != shape:
        raise InputError(
            f"navigation.popularity must have {shape[0]} rows (segments) and {shape[1]} columns "
            f"(viewpoints), got shape {table.shape}"
        )
    return as_shares(table, lambda row, fault: InputError(f"segment {row + 1}: navigation.{fault}"))


def as_shares(table: Floats, error: Callable[[int, str], InputError]) -> Floats:
    """Turn rows of shares, rounded shares, percentages or counts into rows that sum to 1."""
    valid = ((table >= 0) & (table <= values.LARGEST_QUANTITY)).all(axis=1)
    if not valid.all():
        raise error(int(valid.argmin()), "popularity must be from 0 to 10¹⁸")
    sums = table.sum(axis=1)
    if not sums.all():
        raise error(int(sums.argmin()), "popularity is 0 for every viewpoint")
    digits = next((d for d in range(9) if np.allclose(table, table.round(d), 0, 1e-12)), math.inf)
    if digits and np.sort(sums)[(len(sums) - 1) // 2] <= 1 + _MOST_ROUNDING:  # so these are shares
        rounding = min(table.shape[1] * 0.5 * 10.0**-digits, _MOST_ROUNDING)
        off = abs(sums - 1) > max(rounding + 1e-12, _EXACT)
        if off.any():
            fault = (
                f"popularity sums to {sums[off.argmax()]:g}, not 1, and rounding cannot explain it"
            )
            raise error(int(off.argmax()), fault)
    return table / np.where(abs(sums - 1) <= _EXACT, 1.0, sums)[:, None]


def trace_columns(timed: bool, find: Callable[[str], Any]) -> list[Any]:
    """Return the columns of user, segment or seconds, and viewpoint. `find` looks up one name.

    A log may have both `user` and `session`, or `segment` and `t`; the first name wins.
    """

    def first(spellings: tuple[str, ...]) -> Any:
        return next((column for column in map(find, spellings) if column is not None), None)

    columns = [first(spellings) for spellings in (TIMED_TRACE if timed else TRACE)]
    if columns[1] is None and not timed and first(TIMED_TRACE[1]) is not None:
        raise InputError(f"has times in place of segments; {_STATE_THE_LENGTH}")
    if any(column is None for column in columns):
        when = "seconds (as navigation.segment_seconds is set)" if timed else "segment"
        raise InputError(f"needs a header with the columns user, {when} and viewpoint")
    return columns


def as_traces(navigation: Navigation) -> tuple[Array, Floats, Floats]:
    """Return the users, their segments or seconds, and their viewpoints."""
    given: Any = navigation.traces
    timed = navigation.segment_seconds is not None
    if hasattr(given, "columns"):
        try:
            names = trace_columns(timed, columns_by_name(given).get)
        except InputError as error:
            raise InputError(f"navigation.traces {error}") from None
    try:
        if hasattr(given, "columns"):
            user, *rest = (np.asarray(given[name]) for name in names)
        else:
            user, *rest = np.array(given, object).T
        if any(np.asarray(column).dtype.kind in "mM" for column in rest):
            raise TypeError  # numpy would turn times into counts of nanoseconds
        when, viewpoint = np.array(rest, np.float64).reshape(2, len(user))
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "navigation.traces must be a table with the columns user, segment and viewpoint, "
            "the last two as plain numbers"
        ) from None
    return user.astype(str), when, viewpoint


def _trace_error(row: int | None, column: int, fault: str) -> InputError:
    return InputError(f"navigation.traces{'' if row is None else f'[{row}]'}: {fault}")


def _segments_of(when: Floats, segment_seconds: float | None, error: TraceError) -> Floats:
    """Return each row's segment, from 1."""
    if segment_seconds is None:
        bad = ~(np.isfinite(when) & (when >= 1) & (when == np.floor(when)))
        fault = f"is not a whole number of at least 1; if these are seconds, {_STATE_THE_LENGTH}"
        if bad.any():
            raise error(int(bad.argmax()), 1, f"segment {when[bad][0]:g} {fault}")
        return when
    length = values.quantity(segment_seconds, "navigation.segment_seconds", positive=True)
    bad = ~(np.isfinite(when) & (when >= 0))
    if bad.any():
        fault = f"{when[bad][0]:g} is not a number of seconds from the start of the video"
        raise error(int(bad.argmax()), 1, fault)
    with np.errstate(over="ignore"):
        return np.floor(when / length + _ON_THE_BOUNDARY) + 1


def traced(
    traces: tuple[Array, Floats, Floats],
    views: Floats,
    segments: int,
    segment_seconds: float | None,
    error: TraceError,
) -> Floats:
    """Return each viewpoint's share of the users who were seen in a segment.

    A user counts once in a segment, however many rows they have there.
    """
    user, when, viewpoint = traces
    segment = _segments_of(when, segment_seconds, error)
    bad = ~((viewpoint >= 1 - 1e-6) & (viewpoint <= views[-1] + 1e-6))
    if bad.any():
        fault = (
            f"viewpoint {viewpoint[bad][0]:g} is outside the range 1 to {views[-1]:g}; it is a "
            "position among the cameras, so 2.5 is halfway from the second to the third"
        )
        raise error(int(bad.argmax()), 2, fault)
    kept = segment <= segments
    user = user[kept]
    slot = segment[kept].astype(np.intp) - 1
    nearest = np.rint((viewpoint[kept] - 1) / (views[1] - 1)).astype(np.intp)
    visit = np.unique(user, return_inverse=True)[1] * segments + slot
    _, visit, samples = np.unique(visit, return_inverse=True, return_counts=True)
    seen = np.bincount(slot * len(views) + nearest, 1 / samples[visit], segments * len(views))
    seen = seen.reshape(segments, -1)
    viewers = seen.sum(axis=1)
    if not viewers.all():
        fault = f"no row has segment {viewers.argmin() + 1}, but video.segments is {segments}"
        if segment_seconds is not None:
            start = viewers.argmin() * segment_seconds
            fault += f"; it lasts from {start:g} to {start + segment_seconds:g} s"
        raise error(None, 1, fault)
    if not kept.all():
        note = (
            f"the traces run to segment {segment.max():g}, but video.segments is {segments}; "
            f"{np.count_nonzero(~kept):,} of {len(kept):,} rows are left out"
        )
        warnings.warn(str(error(None, 1, note)), SubmodkitWarning, stacklevel=2)
    shares: Floats = seen / viewers[:, None]
    return shares
