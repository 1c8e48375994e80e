"""The paper's claims and open questions, judged on means over seeds by thresholds of our own."""

from typing import NamedTuple

import numpy as np

from submodkit_imvs._paper.experiments import (
    BEST_MP,
    CODED,
    WCB_MB,
    Curve,
    Measurement,
    curves_of,
    relative,
)
from submodkit_imvs._paper.setup import PAPER_CACHES, Setup

_PAIRS = (("UC-J", "UC-MP"), ("WCB-J", "WCB-MP"))
_SMALL_CACHE = 10  # percent; the paper calls 5-10% the practical range
_LEVEL = 0.1  # of the first slope
_MUCH_HIGHER = 1.5
_COINCIDE = 0.01

Panels = dict[float, dict[str, Curve]]


class Verdict(NamedTuple):
    """A claim of the paper, whether the data bears it out, and the figures that say so."""

    claim: str
    holds: bool | None  # `None` if the scenario is not of the kind that it speaks of
    evidence: str


def judge(found: list[Measurement], setup: Setup) -> list[Verdict]:
    by_cache = curves_of(found, "cache")
    by_rate = curves_of(found, "rate")
    return [
        _joint_wins(by_cache, by_rate, setup),
        _lead_is_widest_when_small(by_cache),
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
    evidence = f"Joint caching is ahead at {len(open_) - len(misses)} of {len(open_)} settings."
    for (cache, rate), lead in sorted(misses.items()):
        outcome = "they tie" if lead > -1e-9 else f"it is behind by {-lead:.2g}"
        evidence += f" At {cache:g}% and {rate:g} Mbit/s {outcome}."
    forced = len(leads) - len(open_)
    if forced:
        evidence += (
            f" Another {forced} settings do not count, because all methods tie if the cache holds "
            "every inner view, or the macro cell can send them all."
        )
    claim = "Joint caching beats caching by popularity at every cache size and macro rate"
    return Verdict(claim, not misses if open_ else None, evidence)


def _lead_is_widest_when_small(by_cache: Panels) -> Verdict:
    widest = {}
    for rate, curves in by_cache.items():
        lead = np.mean([curves[j].mean - curves[mp].mean for j, mp in _PAIRS], axis=0)
        widest[rate] = curves["UC-J"].x[lead.argmax()], lead.max()
    return Verdict(
        f"The lead of joint caching is widest at small caches (up to {_SMALL_CACHE}%)",
        all(cache <= _SMALL_CACHE for cache, _ in widest.values()),
        " ".join(
            f"At {rate} Mbit/s it is widest, {lead:.2f}, at a cache of {cache:g}%."
            for rate, (cache, lead) in widest.items()
        ),
    )


def _curves_level_off(by_cache: Panels) -> Verdict:
    names = [name for pair in _PAIRS for name in pair]
    slopes = [
        np.diff(c[name].mean) / np.diff(c[name].x) for c in by_cache.values() for name in names
    ]
    flatness = max(abs(slope[-1]) / max(abs(slope[0]), 1e-12) for slope in slopes)
    low = min(by_cache)
    high = max(by_cache)
    lift = min(by_cache[high][name].mean[-1] - by_cache[low][name].mean[-1] for name in names)
    return Verdict(
        "The curves level off when rate becomes the limit",
        bool(flatness <= _LEVEL and lift > 0),
        f"The last slope is at most {flatness:.1%} of the first, where up to {_LEVEL:.0%} counts "
        f"as level. At the largest cache, raising the macro rate from {low} to {high} Mbit/s adds "
        f"at least {lift:.2f} to the reduction.",
    )


def _popularity_needs_rate(by_rate: Panels, rate: float) -> Verdict:
    factors = []
    notes = []
    for cache, curves in by_rate.items():
        joint = curves["UC-J"]
        popular = curves["UC-MP"]
        target = float(np.interp(rate, joint.x, joint.mean))
        needed = float(np.interp(target, np.maximum.accumulate(popular.mean), popular.x))
        factors.append(needed / rate)
        amount = f"{'over ' if popular.mean.max() < target else ''}{needed:.0f} Mbit/s"
        notes.append(
            f"At a cache of {cache}%, UC-MP needs {amount} to match UC-J at {rate:g} Mbit/s."
        )
    claim = (
        f"Caching by popularity needs a much higher macro rate ({_MUCH_HIGHER}×) for the same "
        "quality"
    )
    return Verdict(claim, min(factors) >= _MUCH_HIGHER, " ".join(notes))


def _rules_coincide(by_cache: Panels, by_rate: Panels, equal_costs: bool) -> Verdict:
    difference = max(
        float(np.abs(relative(curves[f"WCB-{kind}"], curves[f"UC-{kind}"])).max())
        for curves in (*by_cache.values(), *by_rate.values())
        for kind in ("J", "MP")
    )
    return Verdict(
        f"UC and WCB coincide (within {_COINCIDE:.0%}) with equal segments",
        difference <= _COINCIDE if equal_costs else None,
        f"Their reductions differ by at most {difference:.2%}."
        + ("" if equal_costs else " This scenario's segments are not equal."),
    )


def answers(found: list[Measurement], *, judged: bool) -> dict[str, str]:
    """Return the figures that answer each question and, if they can bear one, a conclusion."""
    return {
        "Do UC and WCB differ when segments differ in size?": _parting(found, "unequal", judged),
        "Do they differ with several videos at different rates?": _parting(found, "videos", judged),
        "How much of joint caching's lead is left when caching by popularity gets the best "
        "schedule?": _lead(found),
        "What could coded caching add?": _coding(found),
    }


def _parting(found: list[Measurement], experiment: str, judged: bool) -> str:
    (curves,) = curves_of(found, experiment).values()
    in_bytes, in_mb, auto = (relative(curves[n], curves["UC-J"]) for n in ("WCB-J", WCB_MB, "auto"))
    sentences = []
    if judged:
        parts = ["yes" if abs(each).max() > _COINCIDE else "no" for each in (in_bytes, in_mb)]
        sentences.append(
            f"Counting only differences above {_COINCIDE:.0%}: {parts[0]} if the cache is "
            f"measured in bytes, as in the paper, and {parts[1]} if it is measured in MB."
        )
    axis = "spread" if experiment == "unequal" else "rate ratio"
    sentences += [
        f"At a {axis} of {x:g}, WCB-J differs from UC-J by {in_bytes[i]:+.1%} with bytes and "
        f"{in_mb[i]:+.1%} with MB, and auto differs by {auto[i]:+.1%}."
        for i, x in enumerate(curves["UC-J"].x)
    ]
    return " ".join(sentences)


def _lead(found: list[Measurement]) -> str:
    (rate, curves), *_ = curves_of(found, "cache").items()
    joint, greedy, best, auto = (curves[n].mean for n in ("UC-J", "UC-MP", BEST_MP, "auto"))
    sentences = []
    for i, cache in enumerate(curves["UC-J"].x):
        if cache <= 2 * max(PAPER_CACHES):
            before = joint[i] - greedy[i]
            after = joint[i] - best[i]
            share = f" ({after / before:.0%} of it)" if before > 0 and after > 0 else ""
            sentences.append(
                f"At a cache of {cache:g}% and {rate:g} Mbit/s, UC-J's lead goes from "
                f"{before:+.2f} to {after:+.2f}{share}; the lead of auto is "
                f"{auto[i] - best[i]:+.2f}."
            )
    return " ".join(sentences)


def _coding(found: list[Measurement]) -> str:
    (curves,) = curves_of(found, "coding").values()
    room = np.ceil(1000 * relative(curves[CODED], curves["auto"]) - 1e-9) / 1000  # up, to stay true
    return "No coded plan beats the plain LP relaxation. " + " ".join(
        f"At a small cell rate of {rate:g} Mbit/s the relaxation has at most {share:.1%} more "
        "reduction than auto reaches without coding."
        for rate, share in zip(curves["auto"].x, room, strict=True)
    )
