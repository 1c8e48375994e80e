import numpy as np
import pytest

import submodkit as sk
import submodkit_imvs as imvs
from submodkit.testing import check_oracle
from submodkit_imvs._solvers import exact
from tests.imvs.paper import Tiny

pytestmark = pytest.mark.filterwarnings("ignore:no user is in range")
ALGORITHMS = ["uc", "wcb", "uc-wcb", "uc-mp", "wcb-mp", "density", "stochastic", "random", "auto"]


@pytest.mark.parametrize("rule", ["uc", "wcb"])
@pytest.mark.parametrize("seed", range(12))
def test_each_step_is_an_argmax_over_all_user_subsets(rule, seed):
    tiny, chosen = Tiny(seed), []
    result = sk.maximize(imvs.build_problem(tiny.scenario), rule)
    for element, gain in zip(map(tiny.as_element, result.selected), result.gains, strict=True):
        scores = tiny.scores(rule, chosen)
        assert scores[element] == pytest.approx(max(scores.values()), rel=1e-9)
        assert gain == pytest.approx(tiny.distortion(chosen) - tiny.distortion([*chosen, element]))
        chosen.append(element)
    assert max(tiny.scores(rule, chosen).values(), default=0) < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_oracle_equals_the_equations_and_is_monotone_submodular(seed):
    tiny, rng = Tiny(seed), np.random.default_rng(seed)
    function = imvs.build_problem(tiny.scenario).function
    assert function.monotone and function.submodular and function([]) == 0
    check_oracle(function, trials=3, seed=seed)
    for _ in range(20):
        blocks = [b for b in rng.integers(len(function.ground), size=6) if function.ground.sizes[b]]
        chosen = [sk.Subset(b, tuple(rng.choice(function.ground.members(b), 2))) for b in blocks]
        expected = tiny.baseline - tiny.distortion([*map(tiny.as_element, chosen)])
        assert function(chosen) == pytest.approx(expected)


def check_against_brute_force(tiny, algorithms):
    least, slack = tiny.least_distortion(), 1e-9 * tiny.baseline
    problem = imvs.build_problem(tiny.scenario)
    for algorithm in algorithms:
        result = sk.maximize(problem, algorithm, certify=algorithm == "uc")
        plan = imvs.build_plan(tiny.scenario, result)
        assert tiny.feasible(plan.schedule)
        assert plan.distortion == pytest.approx(tiny.distortion(plan.schedule), abs=slack)
        assert imvs.evaluate(tiny.scenario, plan).distortion == pytest.approx(plan.distortion)
        assert result.value >= (result.guarantee or 0) * (tiny.baseline - least) - slack
        if algorithm in ("uc", "auto", "exact"):
            assert result.upper_bound >= tiny.baseline - least - slack / 1000
    assert plan.distortion == pytest.approx(least, abs=slack) and plan.stop_reason == "optimal"


@pytest.mark.parametrize("seed", range(10))
def test_plans_bounds_and_exact_against_brute_force(seed):
    shape = {"users": 2, "cells": 1} if seed % 2 else {"users": 3, "slots": 1}
    check_against_brute_force(Tiny(seed, cameras=4, **shape), [*ALGORITHMS, "exact"])


@pytest.mark.parametrize("scale", [{"gamma": 1e-9}, {"gamma": 1e9}, {"byte": 1e-9}, {"byte": 1e7}])
def test_rescaling_breaks_nothing(scale):
    check_against_brute_force(Tiny(3, users=2, cells=1, cameras=4, **scale), ["auto", "exact"])


@pytest.mark.parametrize("seed", range(20, 30))
def test_the_integer_program_alone_finds_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(exact, "search_and_bound", lambda *_: None)
    check_against_brute_force(Tiny(seed, users=3, cameras=4, slots=1), ["exact"])


@pytest.mark.parametrize("rule", [sk.UCGreedy, sk.WCBGreedy, sk.DensityGreedy])
def test_lazy_picks_what_eager_picks(rule):
    network = imvs.Network(small_cells=6, users=40, cell_radius=200, macro_rate=30, cache="20%")
    problem = imvs.build_problem(imvs.Scenario(network=network, video=imvs.Video(segments=5)))
    assert sk.maximize(problem, rule()).selected == sk.maximize(problem, rule(lazy=False)).selected
