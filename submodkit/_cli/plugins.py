"""`submodkit plugins`."""

import argparse

from submodkit._cli.parser import Parser, configure
from submodkit._plugins.hooks import Command


def _run(options: argparse.Namespace) -> None:
    registry = options.submodkit_registry
    for plugin, offers in registry.offers.items():
        print(plugin)
        for kind, names in offers.items():
            if names:
                print(f"  {kind}: {', '.join(names)}")
        for name in offers["domains"]:
            if own := registry.domains[name].algorithms:
                print(f"  algorithms for {name}: {', '.join(map(str, own))}")
        for name in offers["commands"]:
            if fault := configure(registry.commands[name], Parser()):
                print(f"  the command {name} is broken: {fault}")
    for plugin, reason in registry.failures.items():
        print(f"{plugin}\n  failed to load: {reason}")


COMMAND = Command("plugins", "List the plugins and what each adds.", lambda parser: None, _run)
