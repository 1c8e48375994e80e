import json
from pathlib import Path

import attrs
import numpy as np
import pytest

import submodkit as sk
import submodkit_imvs as imvs

V1 = Path(__file__).parents[1] / "project" / "formats" / "v1"
CELLS = imvs.Positions([[-60, 0], [60, 0], [0, 90]])


def scenario(users_seed, cells=CELLS, **video):
    users = imvs.Positions(np.random.default_rng(users_seed).uniform(-130, 130, (14, 2)))
    network = imvs.Network(small_cells=cells, users=users, macro_rate=10, cache="25%")
    return imvs.Scenario(network=network, video=imvs.Video(**{"cameras": 6, "segments": 3} | video))


@pytest.fixture(scope="module")
def earlier():
    return imvs.solve(scenario(0), "random-cache")


def test_without_changes_it_only_schedules(earlier):
    assert imvs.solve(scenario(1), start=earlier, max_changes=0) == imvs.solve(
        scenario(1), cache=earlier
    )


@pytest.mark.parametrize("limit", [1, 4])
def test_a_limited_plan_is_near_the_optimum(earlier, limit):
    plan, best = (
        imvs.solve(scenario(1), name, start=earlier, max_changes=limit)
        for name in ("auto", "exact")
    )
    for each in (plan, best):
        assert len(set(each.cache) - set(earlier.cache)) == limit
        assert imvs.evaluate(scenario(1), each).distortion == pytest.approx(each.distortion)
    assert best.stop_reason == "optimal"
    assert plan.distortion_lower_bound <= best.distortion <= plan.distortion * (1 + 1e-9)
    assert plan.distortion <= 1.005 * best.distortion


def test_without_a_limit_it_is_as_good_as_a_fresh_plan_and_then_stays(earlier):
    plan = imvs.solve(scenario(1), start=earlier)
    assert plan.distortion <= imvs.solve(scenario(1)).distortion * (1 + 1e-12)
    best = imvs.solve(scenario(1), "exact")
    assert set(imvs.solve(scenario(1), start=best).cache) == set(best.cache)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (scenario(0, segments=4), "its segments is 3"),
        (scenario(0, cameras=7), "its cameras is"),
        (scenario(0, imvs.Positions(CELLS.points + 30)), "at other positions"),
    ],
)
def test_a_plan_of_another_network_or_video_is_refused(earlier, other, message):
    with pytest.raises(sk.InputError, match=f"another network or video: .*{message}"):
        imvs.solve(other, start=earlier)


def test_a_plan_without_its_setup_is_checked_by_its_entries(earlier):
    with pytest.raises(sk.InputError, match=r"another network or video: .*does not exist"):
        imvs.solve(scenario(0, segments=2), start=attrs.evolve(earlier, setup=None))


def test_the_command_counts_the_changes(cli, tmp_path):
    old, new = tmp_path / "old.json", tmp_path / "new.json"
    old.write_text(json.dumps(json.loads((V1 / "plan.json").read_text()) | {"cache": []}))
    outcome = cli("imvs", "replan", V1 / "scenario.toml", old, "--max-changes", 2, "--output", new)
    assert outcome.status == 0 and len(imvs.load_plan(new).cache) == 2
    used = imvs.evaluate(imvs.load_scenario(V1 / "scenario.toml"), imvs.load_plan(new)).cache_used
    assert f"2 of 2 cache entries are new, {used.sum() / 1e6:.2f} MB to load" in outcome.out
