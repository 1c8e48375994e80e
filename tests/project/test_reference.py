"""Every public name is in the reference, and its example runs on its own in a scratch folder."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import griffe
import matplotlib
import numpy as np
import pytest

import submodkit as sk

MODULES = [
    "submodkit",
    "submodkit.functions",
    "submodkit.extend",
    "submodkit.files",
    "submodkit.sklearn",
    "submodkit.testing",
    "submodkit_imvs",
    "submodkit_influence",
]
NAMES = [
    f"{module}.{name}"
    for module in MODULES
    for name in importlib.import_module(module).__all__
    if name not in ("__version__", "functions")
]


def test_every_name_is_on_exactly_one_page():
    pages = (Path(__file__).parents[2] / "docs" / "reference").glob("*.md")
    text = "\n".join(page.read_text("utf-8") for page in pages)
    assert sorted(re.findall(r"^::: (\S+)", text, re.M)) == sorted(NAMES)


@pytest.mark.parametrize("path", NAMES)
def test_example(path, tmp_path, monkeypatch):
    thing = pkgutil.resolve_name(path)
    text = inspect.getdoc(thing)
    if not (inspect.isclass(thing) or inspect.isroutine(thing)):  # only the source has its text
        text = griffe.load(path).docstring.value
    kinds = sk.SetFunction, sk.extend.Algorithm
    ready_made = inspect.isclass(thing) and issubclass(thing, kinds) and thing not in kinds
    assert "Cost:" in text or not (inspect.isroutine(thing) or ready_made)
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    imported = {"np": np, "sk": sk, "fn": sk.functions, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(text, imported, path, None, None)
    assert example.examples, "the docstring has no example"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
