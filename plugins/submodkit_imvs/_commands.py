"""`submodkit imvs`."""

import argparse
import math
import warnings
from collections.abc import Callable
from importlib import resources

from submodkit import InputError, SubmodkitWarning
from submodkit.extend import Command, add_scenario_arguments, scenario_from
from submodkit_imvs._files.plan import load_plan
from submodkit_imvs._files.scenario import scenario_in
from submodkit_imvs._model.plan import Evaluation, Plan, evaluate
from submodkit_imvs._model.scenario import Scenario
from submodkit_imvs._report.summary import evaluation_summary


def _configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def add(
        action: Callable[[argparse.Namespace], int | None], text: str
    ) -> argparse.ArgumentParser:
        sub = actions.add_parser(action.__name__.lstrip("_"), help=text, description=text)
        sub.set_defaults(action=action)
        return sub

    add(_example, "Print a scenario with every key and its default.")
    checking = add(_evaluate, "Check a plan against a scenario and compute its distortion.")
    for sub in (checking,):
        add_scenario_arguments(sub)
        sub.add_argument("plan", metavar="PLAN", help="a plan from `submodkit solve --output`")


def _example(options: argparse.Namespace) -> None:
    print(resources.files("submodkit_imvs._files").joinpath("example.toml").read_text(), end="")


def _checked_plan(options: argparse.Namespace) -> tuple[Scenario, Plan, Evaluation]:
    plan = load_plan(options.plan)
    scenario = scenario_in(scenario_from(options))
    try:
        evaluation = evaluate(scenario, plan)
    except InputError as error:
        raise InputError(f"{options.plan} is infeasible in {options.scenario}: {error}") from None
    if not math.isclose(plan.distortion, evaluation.distortion, rel_tol=1e-6, abs_tol=1e-12):
        warnings.warn(
            f"{options.plan} states a distortion of {plan.distortion:.6f}, but here it has "
            f"{evaluation.distortion:.6f}; was it made for another scenario?",
            SubmodkitWarning,
            stacklevel=1,
        )
    return scenario, plan, evaluation


def _evaluate(options: argparse.Namespace) -> None:
    print(evaluation_summary(*_checked_plan(options)))


COMMAND = Command(
    "imvs",
    "Interactive multiview video: example, evaluate, plot, reproduce.",
    _configure,
    lambda options: options.action(options),
)
