"""Any bytes in a file, and any value of a key, give a result or an `InputError`."""

import contextlib
import json
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import submodkit as sk
import submodkit_imvs as imvs
from tests.files.test_damage import EDITS, VALUES, damaged, reusing_fixtures

pytestmark = pytest.mark.filterwarnings("ignore::submodkit.SubmodkitWarning")

STORED = Path(__file__).parents[1] / "project" / "formats" / "v2"
KEYS = """videos network.box network.box.latitude network.user_spread network.watching
network.users network.users.x navigation.traces videos.1.name videos.1.audience videos.1.rate
videos.1.cameras videos.1.segment_bytes videos.2.distortion videos.2.distortion.alpha
videos.2.navigation videos.1.navigation.traces videos.2.navigation.popularity"""


def check_only_our_errors(folder, overrides=None):
    with contextlib.suppress(sk.InputError):
        scenario = imvs.load_scenario(folder / "scenario.toml", overrides)
        with contextlib.suppress(sk.InputError):
            imvs.build_problem(scenario, folder / "cache.csv")
        found = imvs.evaluate(scenario, imvs.load_plan(folder / "plan.json"))
        assert 0 <= found.distortion <= found.baseline_distortion * (1 + 1e-9)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "copy")


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.iterdir()))
@settings(reusing_fixtures, max_examples=40)
@given(change=EDITS | st.binary(max_size=40))
def test_damaged_bytes(name, change, folder):
    whole = isinstance(change, bytes)
    (folder / name).write_bytes(change if whole else damaged((STORED / name).read_bytes(), change))
    check_only_our_errors(folder)


@given(key=st.sampled_from(KEYS.split()), value=VALUES)
def test_any_value_for_any_key(key, value):
    check_only_our_errors(STORED, {key: value})


@settings(reusing_fixtures, max_examples=30)
@given(value=VALUES, part=st.sampled_from(["cache", "schedule"]))
def test_any_video_in_a_plan(value, part, folder):
    plan = json.loads((STORED / "plan.json").read_text())
    plan[part][0]["video"] = value
    (folder / "plan.json").write_text(json.dumps(plan))
    check_only_our_errors(folder)


@settings(max_examples=60)
@given(cache=VALUES | st.lists(st.tuples(VALUES, st.just(2), st.just(1), VALUES), max_size=2))
def test_any_value_as_a_cache(cache):
    with contextlib.suppress(sk.InputError):
        imvs.build_problem(imvs.load_scenario(STORED / "scenario.toml"), cache)
