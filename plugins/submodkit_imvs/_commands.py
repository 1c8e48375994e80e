"""`submodkit imvs`."""

import argparse
import math
import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path

from submodkit import InputError, Result, SubmodkitWarning, maximize
from submodkit.extend import (
    Command,
    add_scenario_arguments,
    add_solver_arguments,
    add_worker_arguments,
    exit_status,
    save_figure,
    scenario_from,
    solver_options,
    whole_number,
)
from submodkit.files import check_output
from submodkit_imvs._files.plan import load_plan, save_plan
from submodkit_imvs._files.scenario import scenario_in
from submodkit_imvs._model.evaluation import Evaluation, evaluate
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.plan import Plan
from submodkit_imvs._model.scenario import Scenario
from submodkit_imvs._paper.reproduce import reproduce
from submodkit_imvs._report.picture import plot_plan
from submodkit_imvs._report.summary import evaluation_summary, solve_summary
from submodkit_imvs._solve import plan_of, problem_of, replanned, with_cache

_EXAMPLE = resources.files("submodkit_imvs._files").joinpath("example.toml")


def _configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def add(
        action: Callable[[argparse.Namespace], int | None], text: str
    ) -> argparse.ArgumentParser:
        sub = actions.add_parser(action.__name__.lstrip("_"), help=text, description=text)
        sub.set_defaults(action=action)
        return sub

    add(_example, "Print a scenario with every key and its default.")
    scheduling = add(_schedule, "Find the best schedule for a given cache.")
    add_scenario_arguments(scheduling)
    scheduling.add_argument(
        "cache",
        metavar="CACHE",
        help="a plan, or a table with the columns station, view and segment (and video, if there "
        "are several)",
    )
    replanning = add(_replan, "Adapt a plan to users who have moved, or to a new popularity.")
    add_scenario_arguments(replanning)
    replanning.add_argument(
        "plan", metavar="PLAN", help="the earlier plan, or a table of its cache"
    )
    replanning.add_argument(
        "--max-changes",
        type=int,
        metavar="N",
        help="the largest number of new cache entries (default: no limit)",
    )
    for sub in (scheduling, replanning):
        sub.add_argument("--output", metavar="FILE", help="also write the plan as JSON")
        add_solver_arguments(sub)
    checking = add(_evaluate, "Check a plan against a scenario and compute its distortion.")
    plotting = add(_plot, "Draw a plan: the map, the caches and each station's load.")
    for sub in (checking, plotting):
        add_scenario_arguments(sub)
        sub.add_argument("plan", metavar="PLAN", help="a plan from `submodkit solve --output`")
    plotting.add_argument(
        "--output",
        metavar="FILE",
        help="a .png, .pdf or .svg file (default: the plan's name with the suffix .png)",
    )
    plotting.add_argument(
        "--zoom",
        nargs=3,
        type=float,
        metavar=("X", "Y", "RADIUS"),
        help="show only RADIUS metres around the point X Y; for degrees, give the latitude first",
    )
    paper = add(_reproduce, "Run the paper's evaluation, and report on its claims.")
    paper.add_argument(
        "scenario",
        nargs="?",
        default=str(_EXAMPLE),
        metavar="SCENARIO",
        help="the scenario that the experiments vary (default: the paper's, which `submodkit "
        "imvs example` prints)",
    )
    paper.add_argument(
        "--set",
        action="append",
        default=[],
        type=_assignment,
        metavar="KEY=VALUE",
        help="override a key of the scenario; may be repeated",
    )
    paper.add_argument(
        "--output", required=True, metavar="DIR", help="the folder for the table and figures"
    )
    paper.add_argument(
        "--quick",
        action="store_true",
        help="use fewer points and seeds, and do not judge the claims",
    )
    paper.add_argument(
        "--seeds", type=int, metavar="N", help="the number of random networks (default: 5)"
    )
    add_worker_arguments(paper)


def _assignment(text: str) -> tuple[str, str]:
    key, _, value = map(str.strip, text.partition("="))
    if not (key and value):
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, got {text!r}")
    return key, value


def _example(options: argparse.Namespace) -> None:
    print(_EXAMPLE.read_text(), end="")


def _schedule(options: argparse.Namespace) -> int:
    file = scenario_from(options)
    scenario = scenario_in(file)
    instance = with_cache(scenario, options.cache)
    if options.output:
        check_output(options.output, [*file.inputs, options.cache])
    problem = problem_of(instance, scenario.seed)
    result = maximize(problem, seed=scenario.seed, **solver_options(options, whole_command=True))
    return _report(options, scenario, instance, result)


def _replan(options: argparse.Namespace) -> int:
    file = scenario_from(options)
    scenario = scenario_in(file)
    if options.max_changes is not None:
        whole_number(options.max_changes, "--max-changes")
    if options.output:
        check_output(options.output, [*file.inputs, options.plan])
    chosen = solver_options(options, whole_command=True)
    instance, result = replanned(scenario, options.plan, options.max_changes, **chosen)
    return _report(options, scenario, instance, result)


def _report(
    options: argparse.Namespace, scenario: Scenario, instance: Instance, result: Result
) -> int:
    plan = plan_of(instance, scenario.seed, result)
    try:
        if options.output:
            save_plan(plan, options.output)
    finally:
        print(solve_summary(scenario, plan, result, instance))
    return exit_status(result)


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


def _plot(options: argparse.Namespace) -> None:
    scenario, plan, _ = _checked_plan(options)
    output = options.output or Path(options.plan).with_suffix(".png")
    check_output(output, [options.plan, options.scenario])
    save_figure(plot_plan(scenario, plan, zoom=options.zoom), output)
    print(f"The picture is {output}")


def _reproduce(options: argparse.Namespace) -> None:
    report = reproduce(
        options.output,
        scenario=scenario_from(options),
        quick=options.quick,
        seeds=options.seeds,
        jobs=options.jobs,
        client=options.scheduler,
        progress=options.progress,
    )
    print(f"{report.replace('**', '')}\nThe table and figures are in {options.output}")


COMMAND = Command(
    "imvs",
    "Interactive multiview video: example, schedule, replan, evaluate, plot, reproduce.",
    _configure,
    lambda options: options.action(options),
)
