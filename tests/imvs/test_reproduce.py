import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

import submodkit as sk
import submodkit_imvs as imvs
from submodkit.files import ScenarioFile
from submodkit_imvs._paper import claims
from submodkit_imvs._paper.experiments import BEST_MP, CODED, WCB_MB, Measurement
from submodkit_imvs._paper.setup import FULL, Grid, Setup
from submodkit_imvs._solvers import bound, search
from submodkit_imvs._solvers.bound import CodedBound

PAPER = Setup(ScenarioFile(Path("paper"), {"domain": "imvs"}), FULL)
SMALL = """domain = "imvs"
network = {small_cells = 2, users = 8, cell_radius = 120, macro_rate = 4}
video.cameras = 4
"""


def test_a_quick_run_of_ones_own_scenario_gives_figures_but_no_verdict(cli, monkeypatch):
    grid = Grid(1, 1, (20, 75), (200, 400), (1.0,))
    monkeypatch.setattr(sys.modules["submodkit_imvs._paper.reproduce"], "QUICK", grid)
    monkeypatch.setattr(bound, "SETTINGS", bound.BoundSettings(rounds=(20, 20), passes=2))
    monkeypatch.setattr(search, "SMALL", search.SearchSettings(sweeps=(3, 3)))
    Path("s.toml").write_text(SMALL)
    outcome = cli(
        *("imvs", "reproduce", "s.toml", "--set", "network.macro_rate=6", "--quick"),
        *("--output", "out", "--jobs", "1"),
    )
    assert outcome.status == 0 and outcome.out.count("Not judged") == 5
    assert not any(word in outcome.out for word in ("Holds", "Fails", " yes ", " no with"))
    for name in ("cache", "rate", "unequal", "videos"):
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    table = Path("out/results.csv").read_text()
    assert "cache,20,9,0.0,0,WCB-MP," in table  # 1.5 times the rate that was set
    assert "cache,50,6," in table  # with 4 cameras, half the video is every inner view
    assert all(name in table for name in ("upper bound", CODED, WCB_MB, BEST_MP))


def test_a_scenario_without_cells_is_refused(tmp_path):
    with pytest.raises(sk.InputError, match="need small cells"):
        imvs.reproduce(tmp_path, scenario=imvs.Scenario(network=imvs.Network(small_cells=0)))


def invented(joint, popular, wcb_factor=1.0):
    points = [("cache", c, r) for c in (5, 20, 60, 75) for r in (200, 300)]
    points += [("rate", c, r) for c in (10, 20) for r in (200, 400, 1000)]
    return [
        Measurement(name, c, r, 0, 0, f"{rule}-{kind}", curve(c, r) * factor, 0)
        for name, c, r in points
        for kind, curve in (("J", joint), ("MP", popular))
        for rule, factor in (("UC", 1), ("WCB", wcb_factor))
    ]


def rising(cache, rate):
    return np.tanh(cache / 10) + rate / 1000


def test_each_claim_can_hold_and_can_fail():
    good = invented(lambda c, r: rising(c, r) + 0.2 + 0.1 / c, lambda c, r: 0.99 * rising(c, r))
    assert [verdict.holds for verdict in claims.judge(good, PAPER)] == [True] * 5
    bad = invented(lambda c, r: 2 * c + r - 40, lambda c, r: c + r, 1.05)
    assert [verdict.holds for verdict in claims.judge(bad, PAPER)] == [False] * 5


@pytest.mark.parametrize(("tied_from", "holds"), [(75, True), (60, False)])
def test_only_a_tie_at_a_full_cache_is_no_failure(tied_from, holds):
    found = invented(lambda c, r: rising(c, r) + 0.1 * (c < tied_from), rising)
    assert claims.judge(found, PAPER)[0].holds is holds


def test_the_answers_tell_bytes_from_megabytes():
    rules = {"UC-J": 2.0, "WCB-J": 1.99, WCB_MB: 2.2, "auto": 2.5}
    policies = {"UC-J": 2.0, "UC-MP": 1.0, BEST_MP: 1.25, "auto": 2.5}
    found = [
        Measurement(experiment, 10, 200, 1.0, 0, name, value, 0, 4, 100)
        for experiment, values in (
            ("unequal", rules),
            ("videos", rules | {WCB_MB: 2.0}),
            ("cache", policies),
            ("coding", {"auto": 2.5, CODED: 2.6}),
        )
        for name, value in values.items()
    ]
    unequal, videos, lead, coding = claims.answers(found, judged=True).values()
    assert "no if the cache is measured in bytes" in unequal
    assert "yes if it is measured in MB" in unequal
    assert "no if it is measured in MB" in videos
    assert "from +1.00 to +0.75 (75% of it)" in lead and "at most 4.0%" in coding


def test_the_bound_with_coding_lets_streams_be_split():
    """A rate of 3 sends one stream of 2 whole, and half of another coded."""
    network = imvs.Network(
        small_cells=1, users=2, cell_radius=1, macro_rate=0, small_cell_rate=3, cache="100%"
    )
    scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
    whole = sk.maximize(imvs.build_problem(scenario))
    coded = CodedBound(attrs.evolve(scenario._instance, divisible=True))
    bound = sk.maximize(imvs.build_problem(scenario), coded).upper_bound
    assert 1.5 * whole.value <= bound <= 1.52 * whole.value
