"""Sweeps and commands, on a domain with a loss that is small enough to work out by hand."""

import io
import json
import pickle
import sys
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import attrs
import numpy as np
import pytest

import submodkit as sk
from submodkit._plugins.registry import Registry
from submodkit._sweep import plot, store, workers
from submodkit._sweep.task import Task, perform
from submodkit.extend import Algorithm, Domain
from submodkit.files import ScenarioFile


class Street(NamedTuple):
    k: int = 1
    spacing: object = None
    seed: int = 0


class Streets(Domain):
    name = "street"
    labels = {"k": "Shops", "spread": "Spread (m)"}  # noqa: RUF012

    def settings(self, scenario):
        return scenario._asdict() if isinstance(scenario, Street) else None

    def load(self, file):
        return Street(**{key: value for key, value in file.settings.items() if key != "domain"})

    def problem(self, street):
        houses = (street.spacing or np.asarray)(np.array([0.0, 1, 2, 10, 11]))
        names = ["Łódź", "Köln", "Ås", "Oslo", "Bern"]
        return sk.Problem(
            sk.functions.Medoids(houses[:, None]), sk.Cardinality(street.k), labels=names
        )

    def metrics(self, street, result):
        return {"spread": np.ptp(result.selected), "drawn_from": street.seed}


@attrs.frozen
class Fixed(Algorithm):
    name = "fixed"
    house: int = 0

    def solve(self, run):
        run.offer([self.house])
        return sk.StopReason.EFFORT


@pytest.fixture(autouse=True)
def figures(cli, monkeypatch):
    """Install the domain, and keep figures instead of spending the time to render them."""
    discover, drawn = Registry.discover, {}

    def with_streets(*commands):
        registry = discover(*commands)
        registry.domains["street"] = Streets()
        return registry

    monkeypatch.setattr(Registry, "discover", with_streets)
    monkeypatch.setattr(plot, "save_figure", lambda f, path: drawn.update({path.name: f}))
    Path("s.toml").write_text('domain = "street"\nk = 2\n')
    return drawn


def test_solve_shows_and_stores_the_loss(cli):
    assert "Loss      mean distance 0.6; proven optimal" in cli("solve", "s.toml", "--output=a").out
    stored = json.loads(Path("a").read_text())
    assert [stored["loss"], stored["loss_lower_bound"]] == pytest.approx([0.6, 0.6])
    assert "mean distance 4; no bound" in cli("solve", "s.toml", "--algorithm=uc", "--set=k=1").out


def test_solve_takes_a_seed(cli):
    def picks(*options):
        return cli("solve", "s.toml", "--algorithm=random", *options).out.splitlines()[0]

    assert [picks("--seed", n) for n in range(3)] == [picks(f"--set=seed={n}") for n in range(3)]
    assert len({picks("--seed", n) for n in range(3)}) > 1
    assert "--seed must be a whole number" in cli("solve", "s.toml", "--seed=-1").err


def test_labels_survive_a_narrow_code_page(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        cli("solve", "s.toml", "--set=k=5")
    assert "Łódź".encode() in pipe.buffer.getvalue()


@pytest.mark.parametrize("name", ["results.csv", "timings.csv", "plot.png"])
def test_someones_file_is_not_overwritten(cli, name):
    Path("out").mkdir()
    Path("out", name).write_text("seed,algorithm,score\n1,mine,2\n")
    outcome = cli("sweep", "s.toml", "--output=out", "--jobs=1", "--redo")
    assert outcome.status == 2 and f"{name} was edited or not written by a sweep" in outcome.err
    assert [(p.name, "mine" in p.read_text()) for p in Path("out").iterdir()] == [(name, True)]


def test_reuse_is_reported_and_redo_runs_again(cli, monkeypatch):
    command = ["sweep", "s.toml", "--output=out", "--jobs=1", "--algorithm=uc"]
    with monkeypatch.context() as patch:
        patch.setattr(store, "__version__", "0.0.1")
        patch.setattr(store, "_source_hash", lambda module: "earlier")
        patch.setattr(Streets, "metrics", lambda *_: {"old": 1})
        assert cli(*command).err == ""
    note = cli(*command, "--seeds=2").err
    assert "Reused 1 of 2 runs in out, saved by submodkit 0.0.1; this is " in note
    assert "plugin has changed since 1 of them ran. --redo" in note
    assert ",old," in Path("out/results.csv").read_text()
    assert cli(*command, "--redo").err == "" and ",old," not in Path("out/results.csv").read_text()
    assert f"saved by submodkit {sk.__version__}. --redo" in cli(*command).err


def test_objects_are_told_apart_by_their_settings_and_code(capsys):
    def losses(spacing, algorithms):
        rows = sk.sweep(Street(1, spacing), "out", algorithms=algorithms, jobs=1)
        return {row["algorithm"]: pytest.approx(row["loss"]) for row in rows}

    def times(factor):
        return lambda houses: houses * factor

    assert losses(times(1), [Fixed(0), Fixed(3), Fixed(0), sk.UCGreedy()]) == {
        "Fixed(house=0)": 4.8,
        "Fixed(house=3)": 5.6,
        "uc": 4.0,
    }
    assert losses(times(2), {"mine": Fixed(0)}) == {"mine": 9.6}
    assert losses(lambda houses: houses**2, [Fixed(0)]) == {"fixed": 45.2}
    assert capsys.readouterr().err == ""
    assert losses(times(1), [Fixed(3)]) == {"fixed": 5.6}
    assert "Reused 1 of 1" in capsys.readouterr().err
    with pytest.raises(sk.InputError, match="an object that an installed domain knows"):
        sk.sweep(3, "out")


def test_a_task_travels_with_its_lambda_and_without_its_kind_of_path():
    file = ScenarioFile(PureWindowsPath(r"C:\my\s.toml"), {"spacing": lambda houses: houses * 2})
    packed = pickle.loads(
        pickle.dumps(workers._Packed(Task(Streets(), file, Fixed(), None, False)))
    )
    assert b"WindowsPath" not in packed
    assert perform(pickle.loads(packed))["loss"] == pytest.approx(9.6)


def test_windows_gets_at_most_61_processes(monkeypatch):
    sizes = []

    def pool(waiting, jobs):
        sizes.append(jobs)
        waiting.clear()
        return (yield from ()) or []

    monkeypatch.setattr(workers, "_in_pool", pool)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        list(workers.outcomes_of(dict.fromkeys(range(200)), 128, None))
    assert sizes == [61]


def test_runs_go_on_after_the_main_thread_has_ended(python):
    code = """
import threading
def work():
    threading.main_thread().join()
    from submodkit._sweep import workers
    workers.perform = str.upper
    print(dict(workers.outcomes_of({1: "a", 2: "b"}, 2, None)))
threading.Thread(target=work).start()
"""
    assert python(code).communicate(timeout=60) == ("{1: 'A', 2: 'B'}\n", "")


def test_runs_that_were_saved_without_a_loss_stay_in_the_plot(figures, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("submodkit._sweep.task.loss_fields", lambda result: {})
        sk.sweep(Street(), "out", vary={"k": [1]}, algorithms=["uc"], jobs=1)
    sk.sweep(Street(), "out", vary={"k": [1, 2]}, algorithms=["uc"], jobs=1)
    (axes,) = figures["plot.png"].axes
    assert (axes.get_ylabel(), list(axes.lines[0].get_xdata())) == ("value", [1, 2])


def test_plots_show_any_column_with_named_axes_and_the_bound(figures):
    options = {"vary": {"k": [1, 2]}, "algorithms": ["auto", Fixed()], "jobs": 1}
    sk.sweep(Street(), "out", plots=["spread.pdf"], **options)
    (main,), (other,) = figures["plot.png"].axes, figures["spread.pdf"].axes
    assert (main.get_xlabel(), main.get_ylabel()) == ("Shops", "mean distance")
    assert {line.get_label(): pytest.approx(list(line.get_ydata())) for line in main.lines} == {
        "auto": [4.0, 0.6],
        "fixed": [4.8, 4.8],
        "lower bound": [4.0, 0.6],
    }
    assert other.get_ylabel() == "Spread (m)" and len(other.lines) == 2
    with pytest.raises(sk.InputError, match=r"runs are saved.*did you mean 'spread'"):
        sk.sweep(Street(), "out", plots=["sprad"], **options)
