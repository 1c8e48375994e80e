"""Released names, arguments and flags must keep working. `public.txt` lists them."""

import argparse
import importlib
import inspect
import itertools
from pathlib import Path

from submodkit._plugins.registry import Registry

MODULES = ["submodkit", "submodkit_imvs"] + [
    f"submodkit.{name}" for name in ("functions", "extend", "files", "sklearn", "testing")
]


def signature_lines(path, thing):
    yield path
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        for position, parameter in enumerate(inspect.signature(thing).parameters.values()):
            place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
            if parameter.name != "self":
                yield f"{path} takes {parameter.name} at {place}"


def python_surface():
    for name in MODULES:
        module = importlib.import_module(name)
        for public in module.__all__:
            thing = getattr(module, public)
            yield from signature_lines(f"{name}.{public}", thing)
            ours = [
                c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("submodkit")
            ]
            for member in {m for c in ours for m in vars(c) if m[0] != "_" or m == "__init__"}:
                yield from signature_lines(f"{name}.{public}.{member}", getattr(thing, member))


def flags(path, parser):
    yield path
    for action in parser._actions:
        yield from (f"{path} {flag}" for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for name, sub in action.choices.items():
                yield from flags(f"{path} {name}", sub)


def command_surface():
    for name, command in Registry.discover().commands.items():
        command.configure(parser := argparse.ArgumentParser(add_help=False))
        yield from flags(f"submodkit {name}", parser)


def surface():
    return set(itertools.chain(python_surface(), command_surface()))


def test_the_public_surface_is_the_listed_one():
    listed = set((Path(__file__).parent / "public.txt").read_text().splitlines())
    assert not listed - surface(), "released names are gone"
    assert not surface() - listed, "new public names: list them if they are meant to stay"
