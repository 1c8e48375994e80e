"""`MMD` and `AOptimal` use public names alone, so copies of their files work as a user's code."""

import ast
import importlib
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import submodkit as sk
from submodkit import extend
from submodkit import functions as fn

FOLDER = Path(fn.__file__).parent
FILES = ["_mmd/function", "_mmd/kernel", "_determinant/variance", "_determinant/model"]
COPIED = {f"submodkit.functions.{file.replace('/', '.')}": Path(file).name for file in FILES}
ALLOWED = {"numpy", "scipy", *sys.stdlib_module_names} - {"importlib", "sys"}
SIZE = 120  # elements
ROWS = pd.DataFrame(np.random.default_rng(0).normal(size=(SIZE, 3)), index=np.arange(SIZE) + 500)


def public_home(module, name):
    """Return the module from which an outsider imports a name."""
    if module in COPIED:
        return f"outsider.{COPIED[module]}"
    if f"{module}.{name}" in COPIED:
        return "outsider"
    thing = getattr(importlib.import_module(module), name)
    for home in (sk, extend):
        if name in home.__all__ and getattr(home, name) is thing:
            return home.__name__
    raise AssertionError(f"{module}.{name} is not public")


def with_public_imports(source):
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            assert {alias.name.split(".")[0] for alias in node.names} <= ALLOWED
        elif isinstance(node, ast.ImportFrom) and node.module.split(".")[0] not in ALLOWED:
            (node.module,) = {public_home(node.module, alias.name) for alias in node.names}
    return ast.unparse(tree)


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    package = tmp_path_factory.mktemp("elsewhere") / "outsider"
    package.mkdir()
    for file in FILES:
        source = with_public_imports((FOLDER / f"{file}.py").read_text("utf-8"))
        (package / f"{Path(file).name}.py").write_text(source, "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(package.parent)
        from outsider.function import MMD
        from outsider.variance import AOptimal

        yield {"MMD": MMD, "AOptimal": AOptimal}


def test_a_private_import_is_noticed():
    with pytest.raises(AssertionError, match="costs is not public"):
        with_public_imports("from submodkit._base import costs")


@pytest.mark.parametrize("file", FILES)
def test_no_private_member_of_the_framework_is_used(file):
    """A private name must be the file's own, and must override nothing."""
    nodes = [*ast.walk(ast.parse((FOLDER / f"{file}.py").read_text("utf-8")))]
    members = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in members if isinstance(node.ctx, ast.Store)}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own -= {*dir(sk.SetFunction), *dir(sk.ReversibleState)}
    assert {node.attr for node in members if node.attr.startswith("_")} <= own

    listed = set((Path(__file__).parent / "public.txt").read_text().splitlines())
    of_run = {node.attr for node in members if ast.unparse(node.value) in ("run", "self._run")}
    assert {f"submodkit.extend.Run.{name}" for name in of_run - {"problem", "initial"}} <= listed


@pytest.mark.parametrize("name", ["MMD", "AOptimal"])
@pytest.mark.parametrize(
    ("limits", "options"),
    [
        ([], {}),
        ([sk.Knapsack(1 + np.arange(SIZE) % 3, 12)], {}),
        ([sk.Quota(np.arange(SIZE) % 4, 4, at_least=[3, 0, 1, 1])], {}),
        ([sk.Conflicts.within(ROWS, 0.8)], {}),
        ([sk.Independent(lambda picks: sum(pick % 2 for pick in picks) <= 2)], {}),
        ([], {"initial": [7], "exclude": range(60, SIZE)}),
        ([], {"start": range(8), "max_changes": 3}),
    ],
)
def test_a_copy_gives_the_same_answer(copies, name, limits, options):
    ours, theirs = (
        sk.maximize(sk.Problem(kind(ROWS), [8, *limits]), sk.Auto(0.03), **options)
        for kind in (getattr(fn, name), copies[name])
    )
    assert theirs.selected == ours.selected and len(ours.selected) == 8
    assert (theirs.loss, theirs.loss_lower_bound) == (ours.loss, ours.loss_lower_bound)
    assert list(theirs.labels) == [500 + pick for pick in ours.selected]


def test_a_failure_of_a_direct_value_is_named_and_keeps_the_answer(copies):
    class Failing(copies["AOptimal"]):
        calls = 0

        def value(self, selected):
            self.calls += 1
            return super().value(selected) if self.calls < 6 else np.nan

    with pytest.raises(sk.InputError, match="Failing returned NaN") as caught:
        sk.maximize(sk.Problem(Failing(ROWS), 8))
    assert len(caught.value.partial_result.selected) == 8
