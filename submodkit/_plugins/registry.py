"""Everything that the installed plugins offer. It is built on demand, never at import."""

import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import EntryPoint, distributions, entry_points
from typing import Any

import attrs
import pluggy

from submodkit._algorithms.named import built_in
from submodkit._base.errors import PluginError, SubmodkitWarning, suggest
from submodkit._engine.run import Algorithm
from submodkit._plugins import hooks
from submodkit._plugins.hooks import Command, Domain, hookimpl
from submodkit.files import ScenarioFile

_KINDS: dict[str, type] = {"domains": Domain, "algorithms": Algorithm, "commands": Command}


class _Core:
    """The core registers as any plugin does."""

    def __init__(self, commands: Iterable[Command]) -> None:
        self._commands = commands

    @hookimpl
    def submodkit_algorithms(self) -> Iterable[Algorithm]:
        return built_in().values()

    @hookimpl
    def submodkit_commands(self) -> Iterable[Command]:
        return self._commands


@attrs.define
class Registry:
    domains: dict[str, Domain] = attrs.field(factory=dict)
    algorithms: dict[str, Algorithm] = attrs.field(factory=dict)
    commands: dict[str, Command] = attrs.field(factory=dict)
    offers: dict[str, dict[str, list[str]]] = attrs.field(factory=dict)  # by plugin, then kind
    failures: dict[str, str] = attrs.field(factory=dict)

    @classmethod
    def discover(cls, commands: Iterable[Command] = ()) -> "Registry":
        """Take in the core, whose commands come from the layer above, and every plugin."""
        registry = cls()
        registry.add("core", lambda: _Core(commands))
        for entry in sorted(_entry_points(), key=lambda entry: entry.name):
            registry.add(entry.name, entry.load)
        return registry

    def add(self, plugin: str, load: Callable[[], object]) -> None:
        """Take in one plugin: all that it offers or, if it is broken, nothing."""
        if plugin in self.offers:
            raise PluginError(f"two plugins are named {plugin!r}; uninstall one")
        try:
            offered = _ask(plugin, load())
        except (Exception, SystemExit) as error:
            self.failures[plugin] = reason = f"{type(error).__name__}: {error}"
            message = f"plugin {plugin!r} failed to load and is left out: {reason}"
            warnings.warn(message, SubmodkitWarning, stacklevel=2)
            return
        self.offers[plugin] = {kind: [] for kind in offered}
        for kind, items in offered.items():
            for name, item in items:
                for owner, names in self.offers.items():
                    if name in names[kind]:
                        raise PluginError(
                            f"plugins {owner!r} and {plugin!r} both claim the {kind[:-1]} "
                            f"{name!r}; uninstall or rename one"
                        )
                self.offers[plugin][kind].append(name)
                getattr(self, kind)[name] = item

    def domain_of(self, file: ScenarioFile) -> Domain:
        name = file.settings.get("domain")
        if name is None:
            example = next(iter(self.domains), "NAME")
            raise file.error(f'the key domain is missing; start the file with domain = "{example}"')
        if not isinstance(name, str) or name not in self.domains:
            raise file.error(f"unknown domain {name!r}; {suggest(str(name), self.domains)}")
        return self.domains[name]


def _entry_points() -> Iterable[EntryPoint]:
    try:
        return entry_points(group="submodkit")
    except (TypeError, ValueError):  # one package's damaged list fails the whole search
        found: dict[tuple[str, str], EntryPoint] = {}
    for package in distributions():
        try:
            entries = package.entry_points.select(group="submodkit")
        except (TypeError, ValueError):
            message = f"the entry points of the package {package.name!r} are damaged; reinstall it"
            warnings.warn(message, SubmodkitWarning, stacklevel=2)
        else:
            found |= {(entry.name, entry.value): entry for entry in entries}
    return found.values()


def _ask(name: str, plugin: object) -> dict[str, list[tuple[str, Any]]]:
    # A manager of its own tells whose answers these are, and contains a failure.
    manager = pluggy.PluginManager("submodkit")
    manager.add_hookspecs(hooks)
    manager.register(plugin, name)
    manager.check_pending()
    offered = {}
    for kind, expected in _KINDS.items():
        answers: list[Iterable[Any]] = getattr(manager.hook, f"submodkit_{kind}")()
        items = [item for answer in answers for item in answer]
        if not all(isinstance(item, expected) for item in items):
            raise TypeError(f"submodkit_{kind} must return a list of {expected.__name__} objects")
        if not all(isinstance(item.name, str) for item in items):
            raise TypeError(f"each of its {kind} needs a name that is a string")
        offered[kind] = [(item.name, item) for item in items]
    return offered
