from pathlib import Path

import pandas as pd
import pytest

import submodkit as sk
import submodkit_imvs as imvs

SMALL = """domain = "imvs"
network = {small_cells = 3, users = 14, cell_radius = 130, macro_rate = 10, small_cell_rate = 14}
video = {segments = 4, cameras = 6}
"""
ENTRIES = ((1, 3, 1), (1, 4, 2), (3, 2, 4))


@pytest.fixture
def scenario(cli):
    Path("s.toml").write_text(SMALL)
    return imvs.load_scenario("s.toml")


@pytest.mark.parametrize("policy", ["no-cache", "random-cache", "popular-cache"])
def test_baselines_get_the_best_schedule(policy, scenario):
    plan = imvs.solve(scenario, policy)
    best = imvs.solve(scenario, "exact", cache=plan)
    assert best.stop_reason == "optimal" and best.cache == plan.cache
    assert len(plan.cache) == (0 if policy == "no-cache" else 3 * 2)  # 10% of 24 segments
    baseline = plan.baseline_distortion
    assert baseline - plan.distortion >= 0.998 * (baseline - best.distortion)


def test_no_cache_reaches_the_optimum_that_highs_found():
    plan = imvs.solve(imvs.Scenario(), cache=[])
    assert plan.distortion == pytest.approx(2.257154, abs=1e-6)
    assert 2.255 < plan.distortion_lower_bound <= plan.distortion


def test_every_form_of_a_cache_means_the_same(scenario):
    plan = imvs.solve(scenario, "uc", cache=ENTRIES)
    assert plan.cache == ENTRIES
    imvs.save_plan(plan, "plan.txt")
    Path("c.csv").write_text("Segment;View;Station\r\n1;3;1\r\n\r\n2;4;1\r\n4;2;3\r\n", "utf-16")
    frame = pd.DataFrame(ENTRIES, columns=["station", "view", "segment"]).iloc[:, ::-1]
    for cache in (plan, "plan.txt", Path("c.csv"), frame, frame.to_dict("records")):
        assert imvs.solve(scenario, "uc", cache=cache) == plan


def test_the_command_keeps_the_cache_and_bounds_it(scenario, cli):
    Path("c.csv").write_text("station,view,segment\n1,3,1\n1,4,2\n3,2,4\n")
    outcome = cli("imvs", "schedule", "s.toml", "c.csv", "--output", "p.json")
    plan = imvs.load_plan("p.json")
    assert outcome.status == 0 and "no plan with this cache" in outcome.out
    assert plan.cache == ENTRIES and plan.version == 1
    assert plan.distortion_lower_bound > imvs.solve(scenario).distortion
    assert cli("imvs", "schedule", "s.toml", "c.csv", "--output", "c.csv").status == 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("station,view\n1,2\n", "needs a header with the columns station, view and segment"),
        ("station,view,segment\n1,2,1\n1,6,1\n", "row 3: station 1, view 6, segment 1 does not"),
        ("station,view,segment\n1,2.5,1\n", "row 2, column 'view': the number must be whole"),
        ("station,view,segment\n1,2,1\n1,2,2\n1,2,3\n", "station 1 stores 750,000 bytes"),
    ],
)
def test_bad_caches(rows, message, scenario, cli):
    Path("c.csv").write_text(rows)
    outcome = cli("imvs", "schedule", "s.toml", "c.csv")
    assert outcome.status == 2 and "c.csv" in outcome.err and message in outcome.err


def test_a_policy_cannot_fill_a_given_cache(scenario):
    with pytest.raises(sk.InputError, match="they are given"):
        imvs.solve(scenario, "popular-cache", cache=ENTRIES)


def test_the_reported_figures_by_hand():
    users = imvs.Positions([(0, 0), (1, 0), *[(500, 0)] * 19])
    network = imvs.Network(
        small_cells=imvs.Positions([(0, 0)]),
        users=users,
        macro_rate=40,
        small_cell_rate=8,
        cache=1e6,
    )
    scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=2))
    everyone_else = tuple(range(3, 22))
    schedule = [(1, 2, 1, (1, 2)), (0, 2, 1, everyone_else), (0, 2, 2, (*everyone_else, 2))]
    plan = imvs.Plan(
        algorithm="by hand",
        distortion=0,
        baseline_distortion=0,
        cache=(imvs.Cached(1, 2, 1),),
        schedule=tuple(imvs.Delivery(*entry) for entry in schedule),
    )
    found = imvs.evaluate(scenario, plan)
    assert found.small_cell_share == pytest.approx(2 / 41)
    assert found.station_load == pytest.approx([39 / 40, 2 / 8])
    worst, other = found.user_distortion[:2]
    assert worst > other and found.worst_5_percent_distortion == pytest.approx((worst + other) / 2)
    assert scenario.coverage[1].tolist() == [1, 2] and len(scenario.coverage[0]) == 21
    assert scenario.popularity()[0].tolist() == pytest.approx([1 / 3, 0, 0, 0] * 2 + [1 / 3])
