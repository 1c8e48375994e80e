import json
from pathlib import Path

import attrs
import numpy as np
import pytest

import submodkit as sk
import submodkit_imvs as imvs
from submodkit_imvs._solvers import exact
from tests.imvs.paper import TinyCatalogue, streams_of

pytestmark = pytest.mark.filterwarnings("ignore:no user is in range")
RULES = ["uc", "wcb", "wcb-mb", "uc-mp", "density", "stochastic", "random"]
BASELINES = ["no-cache", "random-cache", "popular-cache"]
CATALOGUE = """domain = "imvs"
network = {small_cells = 4, users = 30, cell_radius = 160, macro_rate = 30, cache = "15%"}
video.segments = 3
[[videos]]
name = "match"
audience = 3
rate = 4
segment_bytes = 500000
[[videos]]
name = "tour"
cameras = 5
rate = 1.5
distortion = {alpha = 0.2}
"""


@pytest.fixture
def catalogue(cli):
    Path("s.toml").write_text(CATALOGUE)
    return imvs.load_scenario("s.toml")


@pytest.mark.parametrize("seed", range(6))
def test_plans_and_bounds_against_brute_force(seed):
    tiny = TinyCatalogue(seed, *((2, 2) if seed % 2 else (3, 1)))
    least = tiny.least_distortion()
    for algorithm in [*RULES, BASELINES[seed % 3], "exact"]:
        plan = imvs.solve(tiny.scenario, algorithm, certify=algorithm == "uc")
        assert tiny.feasible(streams_of(plan))
        assert plan.distortion == pytest.approx(tiny.distortion(streams_of(plan)))
        assert (plan.distortion_lower_bound or 0) <= least + 1e-12
    assert plan.distortion == pytest.approx(least) and plan.stop_reason == "optimal"


@pytest.mark.parametrize("seed", range(10, 16))
def test_the_integer_program_alone_finds_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(exact, "search_and_bound", lambda *_: None)
    tiny = TinyCatalogue(seed)
    plan = imvs.solve(tiny.scenario, imvs.build_problem(tiny.scenario).algorithms["exact"])
    assert plan.distortion == pytest.approx(tiny.least_distortion())


@pytest.mark.parametrize("seed", range(6))
def test_a_given_cache_against_brute_force(seed):
    tiny = TinyCatalogue(seed)
    cache = imvs.solve(tiny.scenario, "random-cache").cache
    least = tiny.least_distortion({entry[1:] for entry in cache})
    plan = imvs.solve(tiny.scenario, cache=cache)
    assert plan.cache == cache and plan.distortion == pytest.approx(least)
    assert plan.distortion_lower_bound <= least + 1e-12


def test_auto_is_certified_and_writes_version_2(catalogue, cli):
    solved = cli("solve", "s.toml", "--output", "p.json")
    document, plan = json.loads(Path("p.json").read_text()), imvs.load_plan("p.json")
    assert document["version"] == 2 and "tour: 5 cameras at 1.5 Mbit/s" in solved.out
    assert {entry["video"] for entry in document["cache"] + document["schedule"]} == {1, 2}
    baseline = plan.baseline_distortion
    assert baseline - plan.distortion > 0.98 * (baseline - plan.distortion_lower_bound)
    assert f"{plan.distortion:.6f}" in cli("imvs", "evaluate", "s.toml", "p.json").out
    assert cli("imvs", "plot", "s.toml", "p.json", "--zoom", 0, 0, 100).status == 0


def test_one_listed_video_is_the_plain_case_but_for_its_version():
    network = imvs.Network(small_cells=3, users=12, cell_radius=150, macro_rate=10)
    video = imvs.Video(segments=3)
    plain = imvs.solve(imvs.Scenario(network=network, video=video), "uc")
    listed = imvs.solve(imvs.Scenario(network=network, videos=[video]), "uc")
    assert (plain.version, listed.version) == (1, 2)
    assert streams_of(plain) == streams_of(listed) and plain.distortion == listed.distortion


def test_a_share_is_of_all_videos_and_viewers_are_drawn_by_audience(catalogue):
    assert catalogue.cache_bytes[1] == pytest.approx(0.15 * 3 * (8 * 500_000 + 5 * 250_000))
    crowd = imvs.load_scenario("s.toml", {"network.users": 4000})
    assert (crowd.user_videos == 1).mean() == pytest.approx(0.75, abs=0.03)


def test_a_name_matches_however_its_accents_are_encoded():
    videos = [imvs.Video(name=name, segments=1) for name in ("tea", "caf\u00e9")]
    network = imvs.Network(users=1, watching=["CAFE\u0301"])
    assert imvs.Scenario(network=network, videos=videos).user_videos.tolist() == [2]


def test_the_users_file_names_videos(catalogue):
    Path("u.csv").write_text("x,y,Video\n0,0,Tour\n1,0,match\n2,0,\n3,0,2\n")
    overrides = {"network.users": "u.csv", "videos.tour.audience": 0}
    assert imvs.load_scenario("s.toml", overrides).user_videos.tolist() == [2, 1, 1, 2]
    Path("u.csv").write_text("x,y,video\n0,0,tour\n1,0,film\n")
    with pytest.raises(sk.InputError, match=r"u\.csv, row 3, column 'video': no video has"):
        imvs.load_scenario("s.toml", overrides)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"videos.tour.segments": 4}, "need the same number"),
        ({"videos.tour.name": "Match"}, "two videos have the name"),
        ({"videos.tour.rat": 1}, "did you mean 'rate'"),
        ({"videos.tour.cameras": 2}, "video 'tour'"),
        ({"videos.1.audience": 0, "videos.2.audience": 0}, "audience of 0"),
        ({"videos": [{}] * 1001}, "above the limit of 1,000"),
        ({"videos": [{"cameras": 128}] * 900, "video.segments": 5000}, "above the limit"),
    ],
)
def test_bad_catalogues(overrides, message, catalogue):
    with pytest.raises(sk.InputError, match=message):
        imvs.load_scenario("s.toml", overrides)


def test_evaluate_refuses_the_wrong_video(catalogue):
    user = int(np.argmax(catalogue.user_videos == 2)) + 1
    empty = imvs.Plan(algorithm="", distortion=0, baseline_distortion=0, cache=(), schedule=())
    for entry, message in [
        (imvs.VideoDelivery(0, 2, 1, 1, (user,)), "who watches video 2"),
        (imvs.VideoDelivery(0, 5, 1, 2, (user,)), "inner views 2 to 4"),
        (imvs.Delivery(0, 2, 1, (user,)), "names no video"),
    ]:
        with pytest.raises(sk.InputError, match=message):
            imvs.evaluate(catalogue, attrs.evolve(empty, schedule=(entry,)))


def test_a_sweep_takes_objects_and_plots_any_metric(catalogue):
    algorithms = {"light": sk.WCBGreedy([0.1, 0.8, 0.1]), "uc": "uc"}
    rows = sk.sweep(
        catalogue,
        "out",
        vary={"videos.match.rate": [4, 2]},
        algorithms=algorithms,
        jobs=1,
        plots=["small_cell_share.pdf"],
    )
    for row in rows:
        scenario = imvs.load_scenario("s.toml", {"videos.match.rate": row["videos.match.rate"]})
        found = imvs.evaluate(scenario, imvs.solve(scenario, algorithms[row["algorithm"]]))
        assert row["distortion"] == pytest.approx(found.distortion)
        assert row["small_cell_share"] == found.small_cell_share
        assert row["worst_5_percent_distortion"] == found.worst_5_percent_distortion
        assert [row["macro_load"], row["load_4"]] == found.station_load[[0, 4]].tolist()
    assert len(rows) == 4 and Path("out/small_cell_share.pdf").read_bytes().startswith(b"%PDF")
