"""What the paper leaves open, and what it does not ask."""

import numpy as np

from submodkit_imvs._paper.claims import COINCIDE
from submodkit_imvs._paper.experiments import (
    BEST_MP,
    CODED,
    WCB_MB,
    Measurement,
    curves_of,
    relative,
)
from submodkit_imvs._paper.setup import PAPER_CACHES


def answers(found: list[Measurement], *, judged: bool) -> dict[str, str]:
    """Return the figures that answer each question and, if they can bear one, a conclusion."""
    return {
        "Do UC and WCB part when segments differ in size?": _parting(found, "unequal", judged),
        "Do they part with several videos at different rates?": _parting(found, "videos", judged),
        "How much of the joint lead is left when popularity gets the best schedule?": _lead(found),
        "What could coded caching add?": _coding(found),
    }


def _parting(found: list[Measurement], experiment: str, judged: bool) -> str:
    (curves,) = curves_of(found, experiment).values()
    in_bytes, in_mb, auto = (relative(curves[n], curves["UC-J"]) for n in ("WCB-J", WCB_MB, "auto"))
    sentences = []
    if judged:
        parts = ["yes" if abs(each).max() > COINCIDE else "no" for each in (in_bytes, in_mb)]
        sentences.append(
            f"By more than {COINCIDE:.0%}: {parts[0]} with the cache in bytes, as the paper has "
            f"it, and {parts[1]} with it in MB."
        )
    axis = "spread" if experiment == "unequal" else "rate ratio"
    sentences += [
        f"At a {axis} of {x:g}, WCB-J differs from UC-J by {in_bytes[i]:+.1%} in bytes and "
        f"{in_mb[i]:+.1%} in MB, and auto by {auto[i]:+.1%}."
        for i, x in enumerate(curves["UC-J"].x)
    ]
    return " ".join(sentences)


def _lead(found: list[Measurement]) -> str:
    (rate, curves), *_ = curves_of(found, "cache").items()
    joint, greedy, best, auto = (curves[n].mean for n in ("UC-J", "UC-MP", BEST_MP, "auto"))
    sentences = []
    for i, cache in enumerate(curves["UC-J"].x):
        if cache <= 2 * max(PAPER_CACHES):
            before, after = joint[i] - greedy[i], joint[i] - best[i]
            share = f" ({after / before:.0%} of it)" if before > 0 and after > 0 else ""
            sentences.append(
                f"At a cache of {cache:g}% and {rate:g} Mbit/s, UC-J's lead goes from "
                f"{before:+.2f} to {after:+.2f}{share}; that of auto is {auto[i] - best[i]:+.2f}."
            )
    return " ".join(sentences)


def _coding(found: list[Measurement]) -> str:
    (curves,) = curves_of(found, "coding").values()
    room = np.ceil(1000 * relative(curves[CODED], curves["auto"]) - 1e-9) / 1000  # up, to stay true
    return "No coded plan beats the plain LP relaxation. " + " ".join(
        f"At a small cell rate of {rate:g} Mbit/s that is at most {share:.1%} more reduction than "
        "auto reaches without coding."
        for rate, share in zip(curves["auto"].x, room, strict=True)
    )
