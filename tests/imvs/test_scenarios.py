import math

import attrs
import numpy as np
import pandas as pd
import pytest

import submodkit as sk
import submodkit_imvs as imvs
from submodkit_imvs._model import geometry


def small(video=None, **network):
    sizes = {"small_cells": 5, "users": 40, "cell_radius": 200, "macro_rate": 40}
    return imvs.Scenario(
        network=imvs.Network(**sizes | network), video=imvs.Video(**{"segments": 6} | (video or {}))
    )


def test_default_baseline_matches_an_outside_implementation():
    assert imvs.Scenario().baseline_distortion == pytest.approx(3.605102, abs=1e-6)


@pytest.mark.parametrize("algorithm", ["uc", "wcb", "uc-mp", "auto", "exact"])
def test_scenarios_without_cells_or_macro_rate(algorithm):
    nothing = imvs.solve(small(small_cells=0, macro_rate=0), algorithm)
    assert nothing.distortion == pytest.approx(nothing.baseline_distortion) and not nothing.schedule
    macro = imvs.solve(small(small_cells=0, users=3, macro_rate=36), algorithm)
    assert not macro.cache and len(macro.schedule) >= 6 * 6
    assert macro.distortion == pytest.approx(imvs.solve(small(macro_rate=1e6), "uc").distortion)
    cells = imvs.solve(small(users=8, macro_rate=0, video={"segments": 2}), algorithm)
    assert cells.schedule and all(delivery.station for delivery in cells.schedule)
    assert not imvs.solve(small(users=3, cache=0), algorithm).cache


@pytest.mark.parametrize(
    "scenario",
    [
        small(),
        small(small_cell_radius=300, cache="20%"),
        small(small_cell_rate=12, cache="30%"),
        small(video={"segment_bytes": [1e5, 4e5, 2e5, 3e5, 1.5e5, 5e5]}, cache="25%"),
        small(video={"cameras": 3, "segments": 70}, users=10),
    ],
)
def test_auto_is_certified_near_optimal_and_beats_greedy(scenario):
    problem = imvs.build_problem(scenario)
    result = sk.maximize(problem)
    assert 0.96 < result.ratio <= 1
    assert imvs.evaluate(scenario, imvs.build_plan(scenario, result)).distortion == pytest.approx(
        scenario.baseline_distortion - result.value
    )
    assert result.value >= sk.maximize(problem, "uc-wcb").value


def test_auto_repeats_and_keeps_initial():
    assert imvs.solve(small()) == imvs.solve(small())
    forced = sk.Subset(0, (1, 2))
    assert sk.maximize(imvs.build_problem(small()), initial=[forced]).selected[0] == forced


def test_32_cameras():
    scenario = small(video={"cameras": 32, "segments": 2}, users=10)
    greedy, best = imvs.solve(scenario, "wcb"), imvs.solve(scenario)
    assert best.distortion_lower_bound <= best.distortion <= greedy.distortion < 1e3


def test_popularity_caches_the_most_popular_that_fit():
    popularity = [[0.1, 0.3, 0.2, 0.4], [0.5, 0.1, 0.4, 0.0], [0.0, 0.35, 0.05, 0.6]]
    scenario = attrs.evolve(
        small(),
        network=attrs.evolve(small().network, cache=4),
        video=imvs.Video(cameras=4, virtual_views=0, segments=3, segment_bytes=[1, 3, 2]),
        navigation=imvs.Navigation(popularity=popularity),
    )
    expected = [(n, v, t) for n in range(1, 6) for v, t in ((2, 1), (3, 2))]
    assert list(imvs.solve(scenario, "uc-mp").cache) == expected


def test_the_distortion_model_is_replaceable_and_declared_truthfully():
    def plain(views, left, right):
        return np.exp(0.1 * (right - left)) * np.expm1(
            0.5 * np.minimum(views - left, right - views)
        )

    same = imvs.solve(attrs.evolve(small(), distortion=plain), "uc")
    assert same.distortion == pytest.approx(imvs.solve(small(), "uc").distortion)
    cliff = attrs.evolve(small(), distortion=lambda v, left, right: 0 * v + (right - left > 2))
    problem = imvs.build_problem(cliff)
    assert not problem.function.submodular
    result = sk.maximize(problem)
    assert result.guarantee is None and result.value >= sk.maximize(problem, "uc").value
    with pytest.raises(sk.InputError, match="distortion model must return"):
        attrs.evolve(small(), distortion=lambda views, left, right: -views)


@pytest.mark.parametrize("direct_pairs", [0, 10**6])
def test_coverage_follows_great_circles(direct_pairs, monkeypatch):
    monkeypatch.setattr(geometry, "_DIRECT_PAIRS", direct_pairs)
    degree = math.radians(6_371_008.8)
    users = [(60, 179.9995), (60, -179.9985), (60, 179.998), (60.0008, 180), (60.001, 180)]
    metres = [
        0.0005 * degree / 2,
        0.0015 * degree / 2,
        0.001 * degree,
        0.0008 * degree,
        degree / 1e3,
    ]
    scenario = small(
        small_cells=imvs.Positions([(60, 180)], True), users=imvs.Positions(users, True)
    )
    assert scenario._instance.covered[1].tolist() == [i for i, m in enumerate(metres) if m <= 100]


def test_users_stay_put_when_cells_are_added():
    assert (small()._instance.users.points == small(small_cells=9)._instance.users.points).all()


def test_no_user_in_range_is_a_warning():
    with pytest.warns(sk.SubmodkitWarning, match="no user is in range"):
        small(small_cell_radius=0.001)


@pytest.mark.parametrize(
    ("cache", "schedule", "message"),
    [
        ([(1, 2, t) for t in range(1, 7)], [], "station 1 stores 1,500,000 bytes"),
        ([], [(1, 2, 1, (1,))], "not cached"),
        ([(1, 2, 1)], [(1, 2, 1, tuple(range(1, 41)))], "not in its range"),
        ([], [(0, 2, 1, (41,))], "user 41"),
        ([], [(0, 2, 3, tuple(range(1, 22)))], "42 Mbit/s in slot 3"),
        ([], [(0, 8, 1, (1,))], "does not exist"),
        ([(6, 2, 1)], [], "does not exist"),
    ],
)
def test_evaluate_names_the_fault(cache, schedule, message):
    plan = imvs.Plan(
        algorithm="by hand",
        distortion=0,
        baseline_distortion=0,
        cache=tuple(imvs.Cached(*entry) for entry in cache),
        schedule=tuple(imvs.Delivery(*entry) for entry in schedule),
    )
    with pytest.raises(sk.InputError, match=message):
        imvs.evaluate(small(), plan)


def test_exact_refuses_a_large_scenario():
    scenario = imvs.Scenario(video=imvs.Video(cameras=32, segments=100))
    with pytest.raises(sk.InputError, match="use 'auto'"):
        imvs.solve(scenario, "exact")


def test_a_nested_override_keeps_the_rest_of_its_table(tmp_path):
    (path := tmp_path / "s.toml").write_text('domain = "imvs"\n[network]\nmacro_rate = 6\n')
    (users := tmp_path / "users.csv").write_text("x,y\n0,0\n")
    network = imvs.load_scenario(path, {"network": {"small_cells": 0, "users": users}}).network
    assert (network.macro_rate, network.small_cells, len(network.users)) == (6, 0, 1)


def test_positions_in_a_frame_go_by_name():
    frame = pd.DataFrame({"site": ["a"], "Lon": [2.35], "Lat": [48.85]})
    assert imvs.Positions(frame, geographic=True).points.tolist() == [[48.85, 2.35]]
    assert imvs.Positions(pd.DataFrame({"y": [1], "x": [2]})).points.tolist() == [[2, 1]]
    with pytest.raises(sk.InputError, match="geographic=True"):
        imvs.Positions(frame)


def test_a_forgotten_percent_sign_gets_a_warning():
    with pytest.warns(sk.SubmodkitWarning, match='"10%"'):
        small(cache=10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: imvs.solve("s.toml"), "load_scenario"),
        (lambda: imvs.evaluate(small(), "plan.json"), "load_plan"),
        (lambda: imvs.save_plan("plan.json", None), "expected a Plan"),
        (lambda: small(users="users.csv"), "Positions"),
    ],
)
def test_a_path_and_an_object_are_not_mistaken(call, message):
    with pytest.raises(sk.InputError, match=message):
        call()
