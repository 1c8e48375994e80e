"""The three hooks. A plugin is a module that implements some of them."""

import argparse
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, Generic

import attrs
import pluggy
from typing_extensions import TypeVar

from submodkit._engine.run import Algorithm
from submodkit._model.problem import Problem
from submodkit._model.result import Result
from submodkit._model.result_file import result_document
from submodkit.files import ScenarioFile

hookimpl = pluggy.HookimplMarker("submodkit")
"""The decorator that marks a function of a plugin as one of its three hooks.

A plugin is a module that an entry point in the group `submodkit` names. Each hook takes no
arguments, and returns a list:

- `submodkit_domains` returns `Domain` objects.
- `submodkit_algorithms` returns `Algorithm` objects, which users can then ask for by name.
- `submodkit_commands` returns `Command` objects.

Examples:
    >>> from submodkit.extend import Command, hookimpl
    >>> @hookimpl
    ... def submodkit_commands():
    ...     return [Command("greet", "Say hello.", lambda parser: None, lambda _: print("Hello"))]
    >>> [command.name for command in submodkit_commands()]
    ['greet']
"""

_hookspec = pluggy.HookspecMarker("submodkit")

Scenario = TypeVar("Scenario", default=Any)


class Domain(ABC, Generic[Scenario]):
    """The base class for an application, which turns scenario files into problems.

    A scenario is a TOML file whose key `domain` names the application. Once a plugin lists the
    domain through `hookimpl`, the commands `submodkit solve` and `submodkit sweep` accept its
    scenarios. A subclass sets `name`, and writes `load` and `problem`. The other members are
    optional, and shape the reports.

    Attributes:
        name: The value of the key `domain` in this domain's scenarios.
        algorithms: The names that its problems list in `Problem.algorithms`. The command
            `submodkit plugins` shows them.
        labels: The axis labels for the plots of a sweep, by column name or dotted key.
        bounds: A mapping from the name of a metric to the name of the metric that bounds it. Plots
            draw the two together.

    Examples:
        >>> from pathlib import Path
        >>> from submodkit.extend import Domain
        >>> from submodkit.files import ScenarioFile
        >>> class Prizes(Domain):
        ...     name = "prizes"
        ...     def load(self, file):
        ...         return file.section("", ["values", "picks"])
        ...     def problem(self, scenario):
        ...         return sk.Problem(fn.Modular(scenario["values"]), scenario["picks"])
        >>> file = ScenarioFile(Path("my.toml"), {"domain": "prizes", "values": [1, 3], "picks": 1})
        >>> sk.maximize(Prizes().problem(Prizes().load(file))).selected
        [1]
    """

    name: str
    algorithms: tuple[str, ...] = ()
    labels: Mapping[str, str] = MappingProxyType({})
    bounds: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def load(self, file: ScenarioFile) -> Scenario:
        """Check a scenario file, and return its contents as any object that `problem` accepts.

        Read other files only through `file`, so that a sweep can send them to its workers and
        notice when they change. Raise `InputError` for bad input.
        """

    def settings(self, scenario: object) -> dict[str, Any] | None:
        """Turn one of your scenario objects back into the keys and values of a scenario file.

        Override it to let users pass your scenario objects to `sweep`. Return `None` for an object
        that is not one of yours. A setting's value may be a Python function.
        """
        return None

    @abstractmethod
    def problem(self, scenario: Scenario) -> Problem:
        """Build the `Problem` for a scenario that `load` returned."""

    def summary(self, scenario: Scenario, result: Result) -> str:
        """Return the text that `submodkit solve` prints. The default lists picks and value."""
        picked = result.selected if result.labels is None else result.labels
        quality = f"Value     {result.value:.6g} ({result.certificate})"
        if result.loss is not None:
            proof = result.certificate
            if not proof.startswith(result.loss_name):
                proof = f"{result.loss_name} {result.loss:.6g}; {proof}"
            quality = f"Value     {result.value:.6g}\nLoss      {proof}"
        return (
            f"Selected  {', '.join(map(str, picked)) or 'nothing'}\n{quality}\n"
            f"Stopped   after {result.seconds:.2f} s of {result.algorithm} "
            f"(stop reason: {result.stop_reason})"
        )

    def document(self, scenario: Scenario, result: Result) -> dict[str, Any]:
        """Return a dict for `submodkit solve --output` to write as JSON, by default the result."""
        return result_document(result)

    def metrics(self, scenario: Scenario, result: Result) -> dict[str, float | None]:
        """Return further columns for a sweep, as a dict such as `{"people_reached": 420}`."""
        return {}

    def warm_up(self) -> None:
        """Call each of the domain's compiled kernels once, for `submodkit compile`."""


@attrs.frozen
class Command:
    """A subcommand that a plugin adds to the `submodkit` program.

    Attributes:
        name: The word that follows `submodkit` on the command line.
        help: One line for `submodkit --help`.
        configure: A function that adds the command's arguments to an `argparse` parser.
        run: A function that takes the parsed arguments and does the work. It may return an exit
            status. If it raises a `SubmodkitError`, the program exits with status 2.

    Examples:
        >>> from argparse import ArgumentParser
        >>> from submodkit.extend import Command
        >>> def configure(parser):
        ...     parser.add_argument("name")
        >>> greet = Command("greet", "Say hello.", configure, lambda given: print("Hi", given.name))
        >>> greet.configure(parser := ArgumentParser())
        >>> greet.run(parser.parse_args(["Ada"]))
        Hi Ada
    """

    name: str
    help: str
    configure: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], int | None]


@_hookspec
def submodkit_domains() -> Iterable[Domain]:
    """Return the plugin's domains."""
    return ()


@_hookspec
def submodkit_algorithms() -> Iterable[Algorithm]:
    """Return algorithms that any problem may ask for by name."""
    return ()


@_hookspec
def submodkit_commands() -> Iterable[Command]:
    """Return the plugin's subcommands."""
    return ()
