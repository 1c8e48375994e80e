import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import submodkit as sk
from submodkit._base.errors import import_extra

ROOT = Path(__file__).parents[2]


def imports_in(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((alias.name, None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((node.module, alias.name) for alias in node.names)


def test_plugins_import_only_public_names():
    """import-linter holds the rules for modules; it does not look at names."""
    used = {(m, name) for m, name in imports_in("plugins") if m.split(".")[0] == "submodkit"}
    assert len(used) > 20
    for module, name in used:
        assert name is None or name in importlib.import_module(module).__all__


def test_few_places_reach_into_privates():
    """Ruff finds them, and each needs an exemption."""
    sources = [
        path for folder in ("submodkit", "plugins") for path in (ROOT / folder).rglob("*.py")
    ]
    assert 0 < sum(path.read_text("utf-8").count("SLF001") for path in sources) <= 5


def test_small_problems_load_no_heavy_library():
    code = """
import sys, submodkit as sk
heavy = {"scipy", "numba", "matplotlib", "dask", "sklearn", "pandas", "highspy"}
assert not (heavy | {"pluggy", "tqdm", "numpy.random"}) & set(sys.modules)
import submodkit_imvs as imvs
sk.maximize(sk.Problem(sk.functions.Coverage([[0, 1], [1]]), sk.Cardinality(1)), "uc")
imvs.solve(imvs.Scenario(), "uc")
print(sorted(heavy & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(sk.MissingExtraError, match=r'pip install "submodkit\[plot\]"'):
        import_extra("matplotlib", "plot")


def test_version_and_help(cli):
    assert cli("--version").out == f"submodkit {sk.__version__}\n"
    assert cli().status == 2
    for command in ("solve", "sweep", "select", "plugins", "imvs", "imvs plot", "imvs reproduce"):
        assert f"usage: submodkit {command}" in cli(*command.split(), "--help").out
