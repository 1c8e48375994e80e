"""Files that a release wrote must open in every later one. Never regenerate `formats/`."""

import shutil
from pathlib import Path

import pytest

import submodkit as sk
import submodkit_imvs as imvs

V1 = Path(__file__).parent / "formats" / "v1"


def test_version_1_scenario_and_plan(tmp_path):
    plan = imvs.load_plan(V1 / "plan.json")
    found = imvs.evaluate(imvs.load_scenario(V1 / "scenario.toml"), plan)
    assert found.distortion == pytest.approx(plan.distortion, rel=1e-12)
    assert found.baseline_distortion == pytest.approx(plan.baseline_distortion, rel=1e-12)
    imvs.save_plan(plan, tmp_path / "again.json")
    assert imvs.load_plan(tmp_path / "again.json") == plan


def test_version_1_sweep_opens_without_running_anything(tmp_path, monkeypatch):
    monkeypatch.setattr("submodkit._sweep.workers.perform", None)
    folder = shutil.copytree(V1 / "sweep", tmp_path / "sweep")
    (folder / "results.csv").unlink()
    sk.sweep(V1 / "scenario.toml", folder, vary={"network.macro_rate": [2, 6]}, jobs=1)
    assert (folder / "results.csv").read_text() == (V1 / "sweep" / "results.csv").read_text()
