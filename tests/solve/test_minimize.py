"""`minimize`: its answers, its bound when it is stopped, and what it refuses."""

import itertools

import attrs
import numpy as np
import pytest
from scipy import optimize

import submodkit as sk
from benchmarks.minimize import by_maximum_flow, grid
from submodkit import functions as fn
from submodkit._methods import min_norm_point
from tests.soak import minimum


def cut_with_node_terms(side, picture="noise", unit=np.pi):
    edges, terms = grid(side, picture)
    function = fn.GraphCut(edges / unit, 1.0) + fn.Modular(terms / unit)
    return function, by_maximum_flow(edges, terms) / unit


def test_it_agrees_with_brute_force():
    minimum.main(0, 60)


@pytest.mark.parametrize("unit", [1, np.pi, 1e-100, 1e100])
@pytest.mark.parametrize("picture", ["disc", "noise"])
def test_it_proves_the_cut_of_maximum_flow(picture, unit):
    function, least = cut_with_node_terms(12, picture, unit)
    result = sk.minimize(function)
    assert (
        result.loss == result.value == function(result.selected) == pytest.approx(least, 1e-12, 0)
    )
    assert (result.stop_reason, result.certificate) == ("optimal", "proven optimal")


def test_a_small_corral_finds_the_same_cut(monkeypatch):
    settings = attrs.evolve(min_norm_point.SETTINGS, most_points=16)
    monkeypatch.setattr(min_norm_point, "SETTINGS", settings)
    function, least = cut_with_node_terms(12)
    result = sk.minimize(function)
    assert result.loss_lower_bound == pytest.approx(least) and result.stop_reason == "optimal"


def test_wolfes_point_is_the_nearest_in_the_hull():
    points = np.random.default_rng(0).normal(size=(40, 10)) + 0.7
    corral = min_norm_point.Corral(points[0])
    while corral.add(points[(points @ corral.point).argmin()]):
        pass
    weights, _ = optimize.nnls(np.vstack([points.T, np.full(40, 1e5)]), [*[0] * 10, 1e5])
    assert corral.point == pytest.approx(weights @ points, abs=1e-7)


def test_the_bound_holds_and_rises_wherever_it_is_stopped():
    function, least = cut_with_node_terms(12)
    results = [sk.minimize(function, max_evaluations=most) for most in (150, 600, 2000)]
    results.insert(0, sk.minimize(function, time_limit=0))
    assert [result.stop_reason for result in results] == ["time_limit", *["evaluation_limit"] * 3]
    bounds = [result.loss_lower_bound for result in results]
    assert bounds == sorted(bounds) and bounds[0] < bounds[-1] < least <= results[-1].loss + 1e-9
    assert results[-1].certificate.startswith("value -")
    assert "; none is below -" in results[-1].certificate


@pytest.mark.parametrize("calls", [5, 40, 200])
def test_ctrl_c_in_a_users_function_keeps_the_answer_and_the_bound(calls):
    function, least = cut_with_node_terms(5)
    counter = itertools.count()

    def value(selected):
        if next(counter) == calls:
            raise KeyboardInterrupt
        return function(selected) + 7

    result = sk.minimize(fn.FromCallable(value, 25))
    assert result.stop_reason == "interrupted" and result.loss == function(result.selected) + 7
    assert result.loss_lower_bound is None if calls < 25 else result.loss_lower_bound <= least + 7


def test_a_users_function_is_minimised_whatever_it_says_of_monotony(recwarn, capsys):
    function, least = cut_with_node_terms(5)
    asked = []
    counted = fn.FromCallable(lambda selected: asked.append(1) or function(selected), 25)
    result = sk.minimize(counted, progress=True)
    assert result.loss == pytest.approx(least) and result.evaluations == len(asked)
    assert result.certificate == "proven optimal, if the function is submodular as declared"
    assert not recwarn and "minimum-norm point" in capsys.readouterr().err


def test_a_batch_gets_a_whole_step_and_a_failure_keeps_the_answer():
    function, least = cut_with_node_terms(5)
    sizes = []

    def values(sets):
        sizes.append(len(sets))
        if len(sizes) == 5:
            raise TimeoutError
        return [function(selected) for selected in sets]

    with pytest.raises(TimeoutError) as failure:
        sk.minimize(fn.FromCallable(values, 25, batch=True))
    partial = failure.value.partial_result
    assert partial.loss_lower_bound <= least <= partial.loss == function(partial.selected)
    assert max(sizes) == 25
    assert sk.minimize(fn.FromCallable(values, 25, batch=True)).loss == pytest.approx(least)


def test_a_minimum_of_zero_is_proven():
    edges, _ = grid(6, "noise")
    for function in (fn.GraphCut(edges, 1.0), fn.FeatureBased(edges / np.pi), fn.Modular([])):
        result = sk.minimize(function)
        assert (result.selected, result.loss, result.loss_lower_bound) == ([], 0, 0)
        assert result.certificate == "proven optimal"
    rounded = sk.minimize(fn.GraphCut(edges / np.pi, 1.0))
    assert rounded.loss == 0 and -1e-7 < rounded.loss_lower_bound < 0
    assert rounded.certificate.startswith("proven optimal, if values within 1e-")


def test_small_weights_are_resolved_beside_huge_ones():
    result = sk.minimize(fn.Modular([1e30, -1e-30, 5, -2e-30, 1e-30]))
    assert sorted(result.selected) == [1, 3] and result.stop_reason == "optimal"


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (fn.WorstOf([fn.Modular([1, 0]), fn.Modular([0, 1])]), "needs a submodular"),
        (fn.FromCallable(len, 4, submodular=False), "needs a submodular"),
        (fn.FromCallable(lambda s: len(s) ** 2, 9), "together gain .* more"),
        (fn.FromCallable(lambda s: ({3, 7} <= {*s}) - len(s), 9), "needs a submodular"),
        (fn.FromCallable(lambda s: len(s) - 30 * (len(s) == 5), 9), "needs a submodular"),
        (fn.FromCallable(lambda s: np.nan if len(s) == 3 else 0, 9), "NaN"),
        (sk.Problem(fn.Modular([1])), "no constraints"),
        (fn.FromCallable(len, 4, noisy=True), "noisy"),
        (len, "FromCallable"),
    ],
)
def test_it_refuses(function, message):
    with pytest.raises(sk.InputError, match=message):
        sk.minimize(function)
