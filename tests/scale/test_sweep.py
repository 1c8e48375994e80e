import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import submodkit as sk
from submodkit._plugins.hooks import Domain
from submodkit._plugins.registry import Registry
from submodkit._sweep import workers
from submodkit_imvs._plugin import ImvsDomain

SCENARIO = """domain = "imvs"
network = {small_cells = "cells.csv", users = 12, cell_radius = 150, macro_rate = 10}
video.segments = 4
"""
GRID = {"vary": {"network.cache": ["5%", "20%"]}, "algorithms": ["uc", "random"], "seeds": 2}


@pytest.fixture(autouse=True)
def scenario(cli):
    Path("s.toml").write_text(SCENARIO)
    Path("cells.csv").write_text("x,y\n0,0\n60,0\n")


def table(folder):
    return Path(folder, "results.csv").read_text()


@pytest.fixture
def serial(scenario):
    sk.sweep("s.toml", "serial", jobs=1, **GRID)
    return table("serial")


def test_the_command_on_local_processes(cli, serial):
    options = ["--vary", "network.cache=5%,20%", "--algorithm", "uc,random", "--seeds", 2]
    outcome = cli("sweep", "s.toml", *options, "--output", "out", "--progress")
    assert outcome.status == 0 and "8/8" in outcome.err
    assert table("out") == serial and Path("out/plot.png").exists()
    row = list(csv.DictReader(serial.splitlines()))[6]
    alone = cli("solve", "s.toml", "--algorithm", "uc", "--set=network.cache=20%", "--set=seed=1")
    assert (row["network.cache"], row["seed"], row["algorithm"]) == ("20%", "1", "uc")
    assert f"{float(row['distortion']):.6f}" in alone.out


def test_only_missing_or_changed_runs_are_done(serial, monkeypatch):
    done, perform = [], workers.perform
    monkeypatch.setattr(workers, "perform", lambda task: done.append(task) or perform(task))
    first, second, *_ = Path("serial/runs").iterdir()
    first.unlink()
    second.write_text("{")
    with pytest.warns(sk.SubmodkitWarning, match="damaged"):
        sk.sweep("s.toml", "serial", jobs=1, **GRID)
    assert len(done) == 2 and table("serial") == serial
    for name, text in (("cells.csv", "x,y\n0,0\n"), ("s.toml", SCENARIO + "video.rate = 1")):
        done.clear()
        Path(name).write_text(text)
        sk.sweep("s.toml", "serial", jobs=1, **GRID)
        assert len(done) == 8 and table("serial") != serial


def test_a_killed_sweep_resumes(cli):
    arguments = ["sweep", "s.toml", "--algorithm", "auto", "--seeds", "3", "--output"]
    with subprocess.Popen([sys.executable, "-m", "submodkit", *arguments, "out"]) as process:
        while not any(Path().glob("out/runs/*.json")) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    saved = {path: path.stat().st_mtime_ns for path in Path().glob("out/runs/*.json")}
    assert saved and cli(*arguments, "out", "--jobs", 1).status == 0
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in saved.items())
    assert cli(*arguments, "whole", "--jobs", 1).status == 0 and table("out") == table("whole")


def test_one_failed_run_does_not_lose_the_others(cli):
    options = ["--algorithm", "uc", "--output", "out", "--jobs", 1]
    outcome = cli("sweep", "s.toml", "--vary", "network.cache=5%,=$x^$,[1,2]", *options)
    rows = list(csv.DictReader(table("out").splitlines()))
    assert outcome.status == 1 and [bool(row["value"]) for row in rows] == [True, False, True]
    assert rows[1]["network.cache"] == "'=$x^$" and "network.cache" in rows[1]["error"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "network.cach=5%"], "did you mean 'cache'"),
        (["--algorithm", "ucc"], "did you mean 'uc'"),
        (["--seeds", 10**30], "at most 100,000"),
        (["--vary", "seed=1,2"], "cannot be varied"),
    ],
)
def test_mistakes_are_refused_before_any_run(options, message, cli):
    outcome = cli("sweep", "s.toml", *options, "--output", "out")
    assert outcome.status == 2 and message in outcome.err and not Path("out").exists()


class Fatal(ImvsDomain):
    """Kills the worker that gets seed 1: the first one only, if there is a marker file."""

    def __init__(self, marker=None):
        self.marker, self.caller = marker, os.getpid()

    def metrics(self, scenario, result):
        if scenario.seed == 1 and os.getpid() != self.caller:
            try:
                if self.marker:
                    self.marker.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return super().metrics(scenario, result)


def use_domain(monkeypatch, domain: Domain):
    monkeypatch.setattr(Registry, "domain_of", lambda self, file: domain)


def test_a_run_that_kills_its_process_fails_alone(monkeypatch):
    use_domain(monkeypatch, Fatal())
    rows = sk.sweep("s.toml", "out", algorithms=["uc"], seeds=3, jobs=2)
    assert [row["error"] is None for row in rows] == [True, False, True]


def test_dask_gives_the_same_table_without_seeing_the_files(client, serial, cli):
    # The workers have another working folder, so these relative paths mean nothing to them.
    assert not any(client.run(os.path.exists, "cells.csv").values())
    options = ["--vary", "network.cache=5%,20%", "--algorithm", "uc,random", "--seeds", 2]
    address = client.scheduler.address
    assert cli("sweep", "s.toml", *options, "--output", "out", "--scheduler", address).status == 0
    assert table("out") == serial


def test_dask_gives_the_same_table_when_a_worker_dies(client, serial, monkeypatch, tmp_path):
    use_domain(monkeypatch, Fatal(tmp_path / "died"))
    sk.sweep("s.toml", "out", client=client, **GRID)
    assert (tmp_path / "died").exists() and table("out") == serial
