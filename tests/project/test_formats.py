"""Files that a release wrote must open in every later one. Never regenerate `formats/`."""

import shutil
from pathlib import Path

import pytest

import submodkit as sk
import submodkit_imvs as imvs

V1 = Path(__file__).parent / "formats" / "v1"
V2 = V1.with_name("v2")


@pytest.mark.parametrize(("version", "folder"), [(1, V1), (2, V2)])
def test_scenario_and_plan(version, folder, tmp_path):
    plan, scenario = (
        imvs.load_plan(folder / "plan.json"),
        imvs.load_scenario(folder / "scenario.toml"),
    )
    found = imvs.evaluate(scenario, plan)
    assert plan.version == imvs.solve(scenario, "uc").version == version
    assert found.distortion == pytest.approx(plan.distortion, rel=1e-12)
    assert found.baseline_distortion == pytest.approx(plan.baseline_distortion, rel=1e-12)
    imvs.save_plan(plan, tmp_path / "again.json")
    assert imvs.load_plan(tmp_path / "again.json") == plan


def test_version_2_cache_table():
    plan = imvs.solve(imvs.load_scenario(V2 / "scenario.toml"), "uc", cache=V2 / "cache.csv")
    assert plan.cache == ((1, 2, 1, 1), (1, 2, 2, 2), (2, 2, 1, 2))


def test_version_1_sweep_opens_without_running_anything(tmp_path, monkeypatch):
    monkeypatch.setattr("submodkit._sweep.workers.perform", None)
    folder = shutil.copytree(V1 / "sweep", tmp_path / "sweep")
    (folder / "results.csv").unlink()
    sk.sweep(V1 / "scenario.toml", folder, vary={"network.macro_rate": [2, 6]}, jobs=1)
    assert (folder / "results.csv").read_text() == (V1 / "sweep" / "results.csv").read_text()
