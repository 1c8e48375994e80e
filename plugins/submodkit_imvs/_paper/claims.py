"""The paper's claims, judged on the means over seeds. The thresholds are our own."""

from typing import NamedTuple

import numpy as np

from submodkit_imvs._paper.experiments import Curve, Measurement, curves_of, relative
from submodkit_imvs._paper.setup import Setup

_PAIRS = (("UC-J", "UC-MP"), ("WCB-J", "WCB-MP"))
_SMALL_CACHE = 10  # percent; the paper calls 5-10% the practical range
_LEVEL = 0.1  # of the first slope
_MUCH_HIGHER = 1.5
COINCIDE = 0.01

Panels = dict[float, dict[str, Curve]]


class Verdict(NamedTuple):
    """A claim of the paper, whether the data bears it out, and the figures that say so."""

    claim: str
    holds: bool | None  # `None` if the scenario is not of the kind that it speaks of
    evidence: str


def judge(found: list[Measurement], setup: Setup) -> list[Verdict]:
    by_cache, by_rate = curves_of(found, "cache"), curves_of(found, "rate")
    return [
        _joint_wins(by_cache, by_rate, setup),
        _gap_is_widest_when_small(by_cache),
        _curves_level_off(by_cache),
        _popularity_needs_rate(by_rate, setup.rate),
        _rules_coincide(by_cache, by_rate, setup.equal_costs),
    ]


def _joint_wins(by_cache: Panels, by_rate: Panels, setup: Setup) -> Verdict:
    leads: dict[tuple[float, float], float] = {}
    for panels, flipped in ((by_cache, False), (by_rate, True)):
        for panel, curves in panels.items():
            lead = np.min([curves[j].mean - curves[mp].mean for j, mp in _PAIRS], axis=0)
            for x, amount in zip(curves["UC-J"].x, lead.tolist(), strict=True):
                leads[(panel, x) if flipped else (x, panel)] = amount
    # Where every cache holds every view, or none is needed, there is no caching to decide.
    open_ = {
        (cache, rate): lead
        for (cache, rate), lead in leads.items()
        if cache < setup.full_cache and rate < setup.ample_rate
    }
    misses = {place: lead for place, lead in open_.items() if lead <= 1e-9}
    evidence = f"Joint is ahead at {len(open_) - len(misses)} of {len(open_)} settings."
    for (cache, rate), lead in sorted(misses.items()):
        outcome = "they tie" if lead > -1e-9 else f"it is behind by {-lead:.2g}"
        evidence += f" At {cache:g}% and {rate:g} Mbit/s {outcome}."
    if forced := len(leads) - len(open_):
        evidence += (
            f" Another {forced} do not count: a tie is forced where the cache holds every inner "
            "view, or the macro cell can send them all."
        )
    claim = "Joint beats popularity at every cache size and macro rate"
    return Verdict(claim, not misses if open_ else None, evidence)


def _gap_is_widest_when_small(by_cache: Panels) -> Verdict:
    widest = {}
    for rate, curves in by_cache.items():
        gap = np.mean([curves[j].mean - curves[mp].mean for j, mp in _PAIRS], axis=0)
        widest[rate] = curves["UC-J"].x[gap.argmax()], gap.max()
    return Verdict(
        f"The gap is widest at small caches (up to {_SMALL_CACHE}%)",
        all(cache <= _SMALL_CACHE for cache, _ in widest.values()),
        " ".join(
            f"At {rate} Mbit/s it is widest, {gap:.2f}, at a cache of {cache:g}%."
            for rate, (cache, gap) in widest.items()
        ),
    )


def _curves_level_off(by_cache: Panels) -> Verdict:
    names = [name for pair in _PAIRS for name in pair]
    slopes = [
        np.diff(c[name].mean) / np.diff(c[name].x) for c in by_cache.values() for name in names
    ]
    flatness = max(abs(slope[-1]) / max(abs(slope[0]), 1e-12) for slope in slopes)
    low, high = min(by_cache), max(by_cache)
    lift = min(by_cache[high][name].mean[-1] - by_cache[low][name].mean[-1] for name in names)
    return Verdict(
        "The curves level off when rate becomes the limit",
        bool(flatness <= _LEVEL and lift > 0),
        f"The last slope is at most {flatness:.1%} of the first (level: {_LEVEL:.0%}). At the "
        f"largest cache, {high} instead of {low} Mbit/s adds at least {lift:.2f}.",
    )


def _popularity_needs_rate(by_rate: Panels, rate: float) -> Verdict:
    factors, notes = [], []
    for cache, curves in by_rate.items():
        joint, popular = curves["UC-J"], curves["UC-MP"]
        target = float(np.interp(rate, joint.x, joint.mean))
        needed = float(np.interp(target, np.maximum.accumulate(popular.mean), popular.x))
        factors.append(needed / rate)
        amount = f"{'over ' if popular.mean.max() < target else ''}{needed:.0f} Mbit/s"
        notes.append(f"At a cache of {cache}%, UC-MP needs {amount} to match UC-J at {rate:g}.")
    claim = f"Popularity needs a much higher macro rate ({_MUCH_HIGHER}×) for the same quality"
    return Verdict(claim, min(factors) >= _MUCH_HIGHER, " ".join(notes))


def _rules_coincide(by_cache: Panels, by_rate: Panels, equal_costs: bool) -> Verdict:
    difference = max(
        float(np.abs(relative(curves[f"WCB-{kind}"], curves[f"UC-{kind}"])).max())
        for curves in (*by_cache.values(), *by_rate.values())
        for kind in ("J", "MP")
    )
    return Verdict(
        f"UC and WCB coincide (within {COINCIDE:.0%}) with equal segments",
        difference <= COINCIDE if equal_costs else None,
        f"Their reductions differ by at most {difference:.2%}."
        + ("" if equal_costs else " This scenario's segments are not equal."),
    )
