"""The answer beside two plain rules, in words, as JSON and as a plot."""

from typing import Any

import attrs
import numpy as np

import submodkit as sk
from submodkit.extend import draw_curve, new_figure, save_figure
from submodkit_influence._confidence import stream
from submodkit_influence._estimate import estimate
from submodkit_influence._sets import Sets
from submodkit_influence._solve import Answer, Instance

_TOLERANCE = 0.03  # of the rules' spreads
_POINTS = 25  # on a curve


def rules(instance: Instance) -> dict[str, list[int]]:
    """Return the seeds of highest out-degree, and random ones, within the same limits."""
    degrees = np.bincount(instance.sampler.sources, minlength=len(instance.graph.nodes))
    scores = {
        "highest degree": degrees + 1,
        "random": stream(instance.seed, "report").permutation(len(degrees)) + 1,
    }
    return {
        name: sk.maximize(
            sk.Problem(sk.functions.Modular(score), instance.constraints),
            "uc",
            initial=instance.initial,
        ).selected
        for name, score in scores.items()
    }


def spreads_of_rules(instance: Instance) -> dict[str, float]:
    rng = stream(instance.seed, "report")
    return {
        name: estimate(instance.sampler, seeds, instance.risk, _TOLERANCE, rng).spread
        for name, seeds in rules(instance).items()
    }


def summary(instance: Instance, answer: Answer) -> str:
    beside = ", ".join(f"{name} {_short(x)}" for name, x in spreads_of_rules(instance).items())
    limited = f"; more would exceed the limit on {answer.limited_by}" if answer.limited_by else ""
    lines = {
        "Graph": f"{len(instance.graph.nodes):,} nodes, {len(instance.sampler.sources):,} edges",
        "Seeds": ", ".join(map(str, answer.seeds)) or "none",
        "Spread": f"{_short(answer.spread)}; simple rules reach: {beside}",
        "Quality": answer.statement,
        "Bounds": f"the spread is at least {_short(answer.spread_lower_bound, 'ROUND_FLOOR')}, "
        f"and the optimum at most {_short(answer.optimum_upper_bound, 'ROUND_CEILING')}",
        "Sample": f"{answer.samples:,} reverse-reachable sets{limited}",
    }
    return "\n".join(f"{name:<9}{line}" for name, line in lines.items())


def document(answer: Answer) -> dict[str, Any]:
    return {"format": "submodkit-influence", "version": 1, **attrs.asdict(answer)}


def plot(instance: Instance, answer: Answer, path: str) -> None:
    """Draw the spread of the first k seeds, on a fresh sample."""
    sampler = instance.sampler
    rng = stream(instance.seed, "report")
    sets = Sets.joined(sampler.draw(answer.samples, rng, [], Sets.of))
    hits = sets.coverage(len(instance.graph.nodes))
    orders = {"submodkit": instance.graph.positions(answer.seeds), **rules(instance)}
    figure = new_figure(5.5, 3.7)
    axes = figure.add_subplot()
    for style, (name, order) in enumerate(orders.items()):
        counts = sorted({round(k) for k in np.linspace(0, len(order), _POINTS + 1)})
        spreads = [[hits(order[:k]) * sampler.total_worth / sets.count] for k in counts]
        draw_curve(axes, counts, spreads, name, style)
    axes.set(xlabel="seeds, k", ylabel="expected spread")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False)
    save_figure(figure, path)


def _short(number: float, way: str = "ROUND_HALF_EVEN") -> str:
    """Keep four digits. A bound is rounded outwards, so that it stays true."""
    import decimal

    return f"{float(decimal.Context(4, way).create_decimal(repr(number))):,.12g}"
