import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import submodkit as sk

ROOT = Path(__file__).parents[2]
ADDS = """
import submodkit as sk
from submodkit.extend import Algorithm, Command, hookimpl

class First(Algorithm):
    name = "{name}"
    def solve(self, run):
        run.offer([0])
        return sk.StopReason.EFFORT

@hookimpl
def submodkit_algorithms():
    return [First()]

@hookimpl
def submodkit_commands():
    configure, run = lambda p: p.add_argument("who"), lambda options: print(options.who)
    return [Command("greet-{name}", "Greet.", configure, run)]
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def add(name, source):
        info = tmp_path / f"{name}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[submodkit]\n{name} = {name}\n")
        (tmp_path / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        sys.modules.pop(name, None)

    return add


def test_a_plugin_adds_an_algorithm_and_a_command(install, cli):
    install("extra", ADDS.format(name="first"))
    assert sk.maximize(sk.Problem(sk.functions.Modular([1, 2])), "first").selected == [0]
    assert cli("greet-first", "you") == (0, "you\n", "")
    listed = cli("plugins").out
    assert "extra\n  algorithms: first\n  commands: greet-first" in listed and "uc-mp" in listed


def test_two_plugins_claiming_one_name_is_an_error(install, cli):
    install("rival", ADDS.format(name="uc"))
    outcome = cli("plugins")
    assert outcome.status == 2
    assert "'core' and 'rival' both claim the algorithm 'uc'" in outcome.err


@pytest.mark.parametrize(
    "source",
    [
        "import does_not_exist",
        "raise SystemExit(3)",
        ADDS.format(name="x").replace("[First()]", "[First]"),
        ADDS.format(name="x").replace("submodkit_commands", "submodkit_comands"),
        ADDS.format(name="x").replace('"greet-x"', "[]"),
    ],
)
def test_a_broken_plugin_is_reported_and_stops_no_other(source, install, cli):
    install("broken", source)
    outcome = cli("imvs", "example")
    assert outcome.status == 0 and "domain" in outcome.out
    assert "plugin 'broken' failed to load" in outcome.err
    assert "broken\n  failed to load" in cli("plugins").out


@pytest.mark.parametrize("slip", ["1 / 0", "p.exit(3)", "p.add_argument('--help')"])
def test_a_broken_command_stops_no_other(slip, install, cli):
    install("broken", ADDS.format(name="x").replace('p.add_argument("who")', slip))
    assert cli("imvs", "example").status == 0 and cli("--help").status == 0
    assert "the command greet-x is broken" in cli("plugins").out
    outcome = cli("greet-x")
    assert outcome.status == 2 and "'greet-x' of plugin 'broken' is broken" in outcome.err


def test_a_percent_sign_in_help_is_just_a_sign(install, cli):
    source = ADDS.format(name="x").replace("Greet.", "Greet 50% of us, or 5%%.")
    install("eager", source.replace('"who"', '"who", default=1, help="9% sure: %(default)s"'))
    assert "Greet 50% of us, or 5%." in cli("--help").out
    assert "9% sure: 1" in cli("greet-x", "--help").out


def test_a_damaged_list_of_entry_points_stops_no_plugin(install, cli, tmp_path):
    install("other", "")
    (tmp_path / "other-1.dist-info" / "entry_points.txt").write_text("[scripts]\ncut off")
    outcome = cli("imvs", "example")
    assert outcome.status == 0 and "package 'other' are damaged" in outcome.err


def test_the_example_plugin_installs_solves_and_sweeps(tmp_path):
    source = shutil.copytree(ROOT / "examples" / "submodkit-alarms", tmp_path / "source")
    pip = ["pip", "install", "-q", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", *pip, "--target", tmp_path / "site", source], check=True)

    def submodkit(*arguments):
        folders = [str(tmp_path / "site"), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
        command = [sys.executable, "-m", "submodkit", *arguments]
        return subprocess.check_output(command, env=environment, cwd=source, text=True)

    assert "850 (proven" in submodkit("solve", "town.toml", "--output", "answer.json")
    assert sorted(json.loads((source / "answer.json").read_text())["selected"]) == [1, 4]
    submodkit("sweep", "town.toml", "--vary", "budget=3,6", "--output", "out", "--jobs", "1")
    assert "6,0,auto,910.0," in (source / "out" / "results.csv").read_text()
