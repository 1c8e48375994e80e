import itertools

import numpy as np
import pytest

import submodkit as sk
import submodkit_imvs as imvs
from submodkit_imvs._solvers import layout, streams, time_schedule


def small(**network):
    sizes = {"small_cells": 5, "users": 40, "cell_radius": 200, "macro_rate": 40}
    videos = [imvs.Video(segments=3, cameras=6), imvs.Video(segments=3, cameras=4, rate=3)]
    return imvs.Scenario(network=imvs.Network(**sizes | network), videos=videos)


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [("auto", sk.Auto()), ("wcb", sk.WCBGreedy()), ("uc-wcb", sk.UCWCBGreedy())],
)
def test_an_object_means_what_its_name_means(name, algorithm):
    scenario = small(small_cells=2, users=10, cell_radius=100, macro_rate=10)
    assert imvs.solve(scenario, algorithm) == imvs.solve(scenario, name)


def test_an_object_keeps_its_settings():
    brief, long = (imvs.solve(small(), sk.Auto(effort=effort)) for effort in (0.05, 1.2))
    assert long.distortion_lower_bound > brief.distortion_lower_bound
    assert long.distortion < imvs.solve(small(), "uc").distortion
    assert imvs.solve(small(), sk.WCBGreedy([0, 1, 0])) != imvs.solve(small(), "wcb")


def test_the_loss_is_the_distortion():
    scenario = small()
    result = sk.maximize(imvs.build_problem(scenario))
    found = imvs.evaluate(scenario, imvs.build_plan(scenario, result))
    assert result.loss == pytest.approx(found.distortion, rel=1e-12)
    assert result.loss_lower_bound == pytest.approx(found.baseline_distortion - result.upper_bound)
    assert "mean distortion" in result.certificate
    assert sk.maximize(imvs.build_problem(scenario), "uc").loss_lower_bound is None


def test_kernels_and_threads_give_the_plan_that_numpy_gives(monkeypatch):
    scenario = small(small_cell_rate=12)
    monkeypatch.setattr(layout, "COMPILE_FROM", 0)
    monkeypatch.setattr(layout, "_LARGEST_BATCH", 100)
    compiled = imvs.solve(scenario, sk.Auto(effort=0.3))
    monkeypatch.setattr(layout.Layout, "compile", lambda *_: None)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert imvs.solve(scenario, sk.Auto(effort=0.3)) == compiled
    assert imvs.evaluate(scenario, compiled).distortion == pytest.approx(compiled.distortion)


@pytest.mark.parametrize("cache", [None, [(1, 2, 1, 1)]])
def test_no_time_at_all_still_gives_a_useful_plan(cache):
    scenario = small()
    plan = imvs.solve(scenario, cache=cache, time_limit=1e-9)
    assert plan.stop_reason == "time_limit" and plan.distortion_lower_bound < plan.distortion
    greedy = imvs.solve(scenario, "uc", cache=cache)
    assert imvs.evaluate(scenario, plan).distortion <= greedy.distortion * 1.01


def test_steps_are_rushed_to_their_end_rather_than_cut_off(monkeypatch):
    class Stopwatch:
        now, dummy, instance = 0.0, 0, small()._instance
        time_left = property(lambda self: 20 - self.now)

        def checkpoint(self, stage, done):
            pass

    watch, seen = Stopwatch(), []
    monkeypatch.setattr(time_schedule.time, "perf_counter", lambda: watch.now)
    timing = time_schedule.TimeSchedule(watch, watch)
    for progress in timing.steps("", 100, share=0.5):
        seen.append(progress)
        watch.now += 1
    assert timing.shortened and seen[-1] == pytest.approx(1) and len(seen) == 10


@pytest.mark.parametrize("seed", range(5))
def test_a_rate_is_shared_as_well_as_by_trying_everything(seed):
    rng = np.random.default_rng(seed)
    ranked = -np.sort(-rng.random((20, 2, 4)))
    weights, room = np.tile([3.0, 2.0], (20, 1)), rng.integers(0, 18, 20).astype(float)
    counts, _ = streams.share_rate(ranked, weights, room)
    assert ((counts * weights).sum(axis=1) <= room).all()
    for row, (first, second), limit in zip(ranked, counts, room, strict=True):
        fitting = [
            (a, b) for a, b in itertools.product(range(5), repeat=2) if 3 * a + 2 * b <= limit
        ]
        best = max(row[0, :a].sum() + row[1, :b].sum() for a, b in fitting)
        assert row[0, :first].sum() + row[1, :second].sum() >= 0.95 * best


def test_overlapping_cells_with_short_rates_come_near_the_bound():
    network = imvs.Network(small_cells=40, small_cell_radius=140, small_cell_rate=30)
    scenario = imvs.Scenario(network=network, seed=3)
    plan = imvs.solve(scenario)
    assert imvs.evaluate(scenario, plan).distortion == pytest.approx(plan.distortion)
    assert plan.distortion < 1.025 * plan.distortion_lower_bound
