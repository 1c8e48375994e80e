"""`submodkit solve`."""

import argparse

from submodkit._base import checks
from submodkit._cli import options as shared
from submodkit._plugins.hooks import Command
from submodkit._solve.maximize import maximize
from submodkit.files import check_output, write_json


def _configure(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario_arguments(parser)
    parser.add_argument("--output", metavar="FILE", help="also write the answer as JSON")
    parser.add_argument(
        "--seed",
        type=int,
        metavar="N",
        help="the seed for the scenario's random draws and for the search (default: the seed in "
        "the scenario)",
    )
    shared.add_solver_arguments(parser)
    parser.epilog = "Ctrl-C ends the search and keeps the best answer so far."


def _run(options: argparse.Namespace) -> int:
    file = shared.scenario_from(options)
    if options.seed is not None:
        file = file.override({"seed": checks.whole_number(options.seed, "--seed")})
    domain = options.submodkit_registry.domain_of(file)
    scenario = domain.load(file)
    if options.output:
        check_output(options.output, file.inputs)
    problem = domain.problem(scenario)
    result = maximize(problem, seed=file.seed, **shared.solver_options(options, whole_command=True))
    try:
        if options.output:
            write_json(options.output, domain.document(scenario, result))
    finally:
        print(domain.summary(scenario, result))
    return shared.exit_status(result)


COMMAND = Command("solve", "Solve a scenario and print a summary.", _configure, _run)
