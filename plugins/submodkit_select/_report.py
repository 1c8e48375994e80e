"""What `select` says about its answer."""

import argparse
import math
import re
import time
from collections.abc import Iterator

import numpy as np

import submodkit as sk
from submodkit_select._answer import Answer
from submodkit_select._columns import described
from submodkit_select._data import Array, Data
from submodkit_select._functions import BY_DISTANCE, MOST_ROWS
from submodkit_select._scores import Scores

_SHOWN = 12


def report(
    data: Data, answer: Answer, left_out: dict[int, str], options: argparse.Namespace, began: float
) -> str:
    """Return the report of a command that began at some time of `perf_counter`."""
    result = answer.result
    points = answer.points
    served = result.loss == 0 and len(answer.rows) < min(answer.k or 0, len(points.rows))
    exhausted = served or result.stop_reason is sk.StopReason.NO_GAIN
    early = "; no other row adds anything" * exhausted
    given = f", {answer.given:,} of them already chosen" * bool(answer.given)
    notes = {column: _note(data, column) for column in points.columns}
    lines = [
        ("Selected", f"{len(answer.rows):,} of {data.size:,} rows{given}{early}"),
        ("Compared by", described(data, notes)),
        ("Not compared", described(data, left_out)),
        *_gaps(data, answer),
    ]
    if answer.rows and options.function in (*BY_DISTANCE, "facility-location"):
        lines += _distances(answer, spread=options.function.startswith("dispersion"))
    if answer.rows and options.function == "mmd":
        lines.append(("MMD", _discrepancy(answer)))
    if answer.scores is not None:
        lines.append(("Score", _scores(data, answer, answer.scores, options)))
    if answer.apart is not None:
        lines.append(("Apart", f"at least {answer.apart:,.10g} ({answer.unit or answer.metric})"))
    if answer.distinct is not None:
        duplicates = _counted(len(points.rows) - answer.distinct, "row")
        lines.append(("Duplicates", f"{duplicates} dropped, in favour of higher scores"))
    only_scores = options.function == MOST_ROWS and answer.scores is not None
    if options.function == MOST_ROWS:
        if result.upper_bound is not None and not only_scores:
            most = math.floor(result.upper_bound + 1e-6)
            lines.append(("Upper bound", _counted(most, "row")))
    elif result.loss is None:
        lines.append(("Value", f"{result.value:.6g}"))
        if result.upper_bound is not None:
            lines.append(("Upper bound", f"{result.upper_bound:.6g}"))
    if options.cost is not None:
        lines.append(("Cost", f"{result.loss:.10g}"))
    unproven = "no bound" in result.certificate and not options.certify
    unproven &= options.function != "mmd"  # which has no bound
    quality = result.certificate
    if options.within is not None and options.cost is None:
        quality = re.sub(r"^cost (\S+);", r"\1 rows;", quality)
    if answer.scores is not None and answer.scores.strength and result.loss is not None:
        measure = "MMD" if options.function == "mmd" else "distance"
        quality = quality.replace(result.loss_name, f"{measure} minus score")
    if not only_scores:  # which seeks no optimum
        lines.append(("Quality", quality + "; see --certify" * unproven))
    if options.within is None:
        limits = [(name, usage) for name, usage in result.usage.items() if name != "--apart"]
        lines += [("Limit", f"{name}: {_use(usage)}") for name, usage in limits]
    solving = f"{result.seconds:.2f} s solving with {result.algorithm} ({result.stop_reason})"
    lines.append(("Time", f"{time.perf_counter() - began:.2f} s in all, {solving}"))
    return "\n".join(f"{label:<13}{text}" for label, text in lines if text)


def _scores(data: Data, answer: Answer, scores: Scores, options: argparse.Namespace) -> str:
    def mean(values: Array) -> str:
        known = values[~np.isnan(values)]
        return _rounded(known.mean()) if len(known) else "unknown"

    unit = {"": "", "%": ", as a share", "days": ", in days after the first"}
    name = data.names[scores.column] + unit.get(own := data.unit(scores.column), f", in {own}")
    strength = f"; strength {scores.strength:g}" * (options.function != MOST_ROWS)
    everyone = scores.values[answer.points.rows]
    gaps = int(np.isnan(everyone).sum())
    lowest = f"; {_counted(gaps, 'gap')} ranked lowest" * bool(gaps)
    picked = mean(scores.values[answer.rows])
    return f"mean {picked} of the picks, {mean(everyone)} of all rows ({name}{strength}){lowest}"


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e12 else f"{number:.4g}"


def _note(data: Data, column: int) -> str:
    kind = data.kind(column)
    if kind == "vectors":
        return f"an embedding of {_counted(data.width(column), 'number')}"
    return kind if kind == "categories" else data.unit(column)


def _gaps(data: Data, answer: Answer) -> Iterator[tuple[str, str]]:
    points = answer.points
    if points.gaps:
        worst = sorted(points.gaps.items(), key=lambda pair: -pair[1])[:_SHOWN]
        each = ", ".join(f"{data.names[column]} ({count:,})" for column, count in worst)
        hidden = len(points.gaps) - len(worst)
        if hidden:
            each += f" and {_counted(hidden, 'more column')}"
        yield "Gaps", f"{_counted(sum(points.gaps.values()), 'cell')}: {each}"
    filled = int(points.filled.sum())
    if filled:
        affected = int(np.count_nonzero(points.filled[answer.result.selected]))
        where = f"; {affected:,} of the picks had a gap" * bool(affected)
        yield "Filled", f"{_counted(filled, 'gap')}, for the comparison only{where}; see --missing"
    dropped = data.size - len(points.rows)
    if dropped:
        first = np.delete(np.arange(data.size), points.rows)[:8]
        numbers = ", ".join(map(str, first + 1)) + ", ..." * (dropped > len(first))
        yield "Dropped", f"{_counted(dropped, 'row')} with gaps, numbered {numbers}"


def _distances(answer: Answer, *, spread: bool) -> Iterator[tuple[str, str]]:
    draws = answer.random_picks()
    chance = np.mean([(d.mean(), d.max()) for d in map(answer.distances_to, draws)], axis=0)
    scale = answer.unit or answer.metric
    for label, (mean, largest), tail in (
        ("Distance", (answer.distances.mean(), answer.distances.max()), "to the nearest pick"),
        ("At random", chance, "with as many random rows"),
    ):
        note = f" ({scale})" * (label == "Distance")
        yield label, f"mean {_rounded(mean)}, largest {_rounded(largest)} {tail}{note}"
    if spread and len(answer.rows) > 1:
        between = _rounded(answer.function(answer.result.selected))
        spacing = np.mean([answer.function(picks) for picks in draws])
        yield (
            "Spread",
            f"{between} between picks; {_rounded(spacing)} at random",
        )
    fewest = min(answer.counts)
    most = max(answer.counts)
    span = f"{fewest:,} to " * (fewest < most) + _counted(most, "row")
    yield "Each pick", f"stands for {span}"


def _discrepancy(answer: Answer) -> str:
    loss = answer.function.loss.of
    chance = np.mean([loss(picks) for picks in answer.random_picks()])
    ours = _rounded(loss(np.array(answer.result.selected)))
    bandwidth = _rounded(answer.function.bandwidth)
    return f"{ours}; {_rounded(chance)} with as many random rows (bandwidth {bandwidth})"


def _use(usage: sk.Usage) -> str:
    """List a few labels, the most used first, and count the others."""
    parts = zip(usage.groups or [None], usage.used, usage.budget, strict=True)
    ordered = sorted(parts, key=lambda part: -part[1])
    shown = ordered[:_SHOWN]
    spent = [
        f"{'' if label is None else f'{label} '}{used:.10g}"
        + f" of {limit:.10g}" * (limit < np.inf)
        for label, used, limit in shown
    ]
    hidden = [used for _, used, _ in ordered[_SHOWN:]]
    if not hidden:
        return ", ".join(spent)
    span = f"{hidden[-1]:.10g} to " * (hidden[-1] < hidden[0]) + f"{hidden[0]:.10g}"
    rest = f"with {span} each" if hidden[0] else "all unused"
    return f"{', '.join(spent)} and {len(hidden):,} more, {rest}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
