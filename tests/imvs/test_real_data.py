"""Sites, boxes, popularity and traces, as people have them."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import submodkit as sk
import submodkit_imvs as imvs
from submodkit.files import ScenarioFile
from submodkit_imvs._files.scenario import scenario_in, settings_of

BASE = """domain = "imvs"
network = {small_cells = 2, users = 9, cell_radius = 100}
video = {cameras = 3, virtual_views = 0, segments = 2}
"""
SITES = "name,lat,lon,cache\na,48.85,2.35,1 MB\nb,48.86,2.36,\nfar,52.52,13.40,2 MB\n"
SHARES = [[0.25, 0.5, 0.25], [0.1, 0.3, 0.6]]


def load(key, content, **overrides):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.toml").write_text(BASE)
        Path(folder, "t.csv").write_text(content, "utf-8")
        return imvs.load_scenario(Path(folder, "s.toml"), {key: "t.csv", **overrides})


def test_random_users_lie_around_real_sites():
    scenario = load("network.small_cells", SITES, network={"users": 300, "user_spread": 99})
    assert scenario.user_positions.geographic
    assert sum(map(len, scenario.coverage[1:])) == 300 and min(map(len, scenario.coverage)) > 70
    wider = load("network.small_cells", SITES, network={"users": 1000})  # 150 m, by default
    assert sum(map(len, wider.coverage[1:])) == pytest.approx(1000 * (100 / 150) ** 2, abs=50)


def test_sites_in_metres_keep_their_users_on_the_disc():
    scenario = load("network.small_cells", "x,y\n60,0\n")
    assert np.hypot(*scenario.user_positions.points.T).max() <= 100


def test_a_box_crops_cells_with_their_own_values():
    box = {"latitude": [48.855, 53], "longitude": [2, 14]}
    scenario = load("network.small_cells", SITES, network={"box": box, "cache": 500_000})
    assert scenario.cell_positions.points.tolist() == [[48.86, 2.36], [52.52, 13.4]]
    assert scenario.cache_bytes.tolist() == [0, 500_000, 2_000_000]


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ({"latitude": [0, 1]}, "holds none of network.small_cells, which lie from"),
        ({"x": [0, 1]}, "latitude = "),
        ({"latitude": 3}, "LOW, HIGH"),
    ],
)
def test_bad_boxes(box, message):
    with pytest.raises(sk.InputError, match=message):
        load("network.small_cells", SITES, network={"box": box})


def test_a_zoom_shows_only_its_cells():
    scenario = load("network.small_cells", SITES)
    plan = imvs.solve(scenario, "uc")
    axes = imvs.plot_plan(scenario, plan, zoom=(48.86, 2.36, 300)).axes[0]
    assert axes.get_xlim() == (-300, 300) and [text.get_text() for text in axes.texts] == ["2"]
    with pytest.raises(sk.InputError, match="holds no cell and no user"):
        imvs.plot_plan(scenario, plan, zoom=(2.36, 48.86, 300))


def test_a_cells_file_without_rows_warns():
    with pytest.warns(sk.SubmodkitWarning, match="has a header but no rows"):
        assert len(load("network.small_cells", "x,y\n").cell_positions) == 0
    with pytest.raises(sk.InputError, match=r"t\.csv has a header but no rows"):
        load("network.users", "x,y\n")


@pytest.mark.parametrize(
    "table",
    [
        "0.25,0.5,0.25\n0.1,0.3,0.6\n",
        "25,50,25\n10,30,60\n",
        "25%,50%,25%\n10%,30%,60%\n",
        "1,2,1\n2,6,12\n",
        "1,2,3\n1,2,1\n2,6,12\n",
        "segment,scene,v1,v2,v3\n1,intro,1,2,1\n2,goal,2,6,12\n",
        "start,v1,v2,v3,viewers\n0,1,2,1,4\n2,2,6,12,20\n",
        "intro;0,25;0,5;0,25\ngoal;0,1;0,3;0,6\n",
    ],
)
def test_popularity_as_shares_percentages_or_counts(table):
    assert load("navigation.popularity", table).popularity() == pytest.approx(np.array(SHARES))


def test_rounded_shares_are_rescaled_but_slips_are_refused():
    found = load("navigation.popularity", "0.33,0.33,0.33\n0.1,0.3,0.6\n")
    assert found.popularity()[0] == pytest.approx([1 / 3] * 3)
    kept = load("navigation.popularity", "0.3333,0.3333,0.3333\n0.1,0.3,0.6\n")
    assert kept.popularity()[0].tolist() == [0.3333] * 3  # as version 1 files were read
    with pytest.raises(sk.InputError, match=r"row 2.*sums to 0\.73"):
        load("navigation.popularity", "0.25,0.5,0.25\n0.1,0.03,0.6\n")


@settings(max_examples=25)
@given(
    counts=st.lists(st.lists(st.integers(4, 999), min_size=3, max_size=3), min_size=2, max_size=2),
    delimiter=st.sampled_from(",;\t"),
    labelled=st.booleans(),
)
def test_any_counts_give_their_shares(counts, delimiter, labelled):
    rows = [["scene"] * labelled + [*map(str, row)] for row in counts]
    found = load("navigation.popularity", "\n".join(map(delimiter.join, rows)))
    assert found.popularity() == pytest.approx(counts / np.sum(counts, axis=1, keepdims=True))


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 180)), min_size=1, max_size=5))
def test_any_positions_read_back_equal(points):
    table = "longitude,latitude\n" + "".join(f"{lon!r},{lat!r}\n" for lat, lon in points)
    found = load("network.users", table, network={"small_cells": 0})
    assert found.user_positions.points.tolist() == [*map(list, points)]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 2), st.integers(1, 3))))
def test_any_traces_count_each_user_once_in_a_segment(rows):
    rows = [("z", 1, 2), ("z", 2, 3), *rows]
    frame = pd.DataFrame(rows, columns=["User", "Segment", "Viewpoint"])
    own = pd.crosstab([frame.Segment, frame.User], frame.Viewpoint, normalize="index")
    expected = own.groupby("Segment").mean().reindex(columns=[1, 2, 3], fill_value=0).to_numpy()
    found = load("navigation.traces", frame.to_csv())
    assert found.popularity() == pytest.approx(expected)
    for traces in (frame, rows):
        again = imvs.Scenario(video=found.video, navigation=imvs.Navigation(traces=traces))
        assert again.popularity() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,0,1\na,1,1", "row 2, column 'segment': segment 0 is not a whole number of at least 1"),
        ("a,1,1\na,1.5,1", "row 3, .* if these are seconds, set navigation.segment_seconds"),
        ("a,1,1\na,3,1", "no row has segment 2"),
        ("a,1,1\na,2,7", "row 3, column 'viewpoint': viewpoint 7 is outside the range 1 to 3"),
        ("a,1,1", "no row has segment 2"),
        (",1,1\nb,2,1", "row 2, column 'user': the value is empty"),
    ],
)
def test_bad_traces(rows, message):
    with pytest.raises(sk.InputError, match=message):
        load("navigation.traces", f"user,segment,viewpoint\n{rows}\n")


def test_traces_that_run_past_the_video_are_cropped_with_a_warning():
    rows = [("a", 1, 1), ("b", 1, 2), ("a", 2, 3), ("a", 3, 1), ("c", 7, 2)]
    frame = pd.DataFrame(rows, columns=["user", "segment", "viewpoint"])
    warning = "run to segment 7, but video.segments is 2; 2 of 5 rows are left out"
    with pytest.warns(sk.SubmodkitWarning, match=f"t.csv: the traces {warning}"):
        found = load("navigation.traces", frame.to_csv())
    with pytest.warns(sk.SubmodkitWarning, match=warning):
        again = imvs.Scenario(video=found.video, navigation=imvs.Navigation(traces=rows))
    assert found.popularity().tolist() == again.popularity().tolist() == [[0.5, 0.5, 0], [0, 0, 1]]


@pytest.mark.parametrize("name", ["seconds", "Time (s)", "t", "timestamp"])
def test_seconds_are_binned_by_the_stated_length(name):
    rows = [("a", 0, 1), ("a", 0.099, 2), ("b", 0.1, 3), ("a", 0.25, 1), ("a", 0.3, 2)]
    frame = pd.DataFrame(rows, columns=["user", name, "viewpoint"]).assign(segment=9)
    expected = [[0.5, 0.5, 0], [0, 0, 1], [1, 0, 0], [0, 1, 0]]
    keys = {"navigation.segment_seconds": 0.1, "video.segments": 4}
    found = load("navigation.traces", frame.to_csv(), **keys)
    assert found.popularity().tolist() == expected
    for traces in (frame, rows):
        navigation = imvs.Navigation(traces=traces, segment_seconds=0.1)
        scenario = imvs.Scenario(video=found.video, navigation=navigation)
        shipped = scenario_in(ScenarioFile(Path("s"), settings_of(scenario)))
        assert scenario.popularity().tolist() == shipped.popularity().tolist() == expected


@pytest.mark.parametrize(
    ("table", "length", "message"),
    [
        ("seconds\na,1,1", None, "has times in place of segments; set navigation.segment_seconds"),
        ("segment\na,1,1", 2, "needs a header with the columns user, seconds"),
        ("seconds\na,1,-3", 2, "row 2, column 'seconds': -3 is not a number of seconds"),
        ("seconds\na,1,1", 2, "no row has segment 2, .* from 2 to 4 s"),
        ("seconds\na,1,1", 0, "navigation.segment_seconds must be"),
    ],
)
def test_bad_seconds(table, length, message):
    keys = {} if length is None else {"navigation.segment_seconds": length}
    with pytest.raises(sk.InputError, match=message):
        load("navigation.traces", f"user,viewpoint,{table}\n", **keys)


def test_durations_are_not_read_as_nanoseconds():
    frame = pd.DataFrame({"user": "a", "time": pd.to_timedelta([0, 1], "s"), "viewpoint": 1})
    with pytest.raises(sk.InputError, match="plain numbers"):
        imvs.Scenario(navigation=imvs.Navigation(traces=frame, segment_seconds=1))
