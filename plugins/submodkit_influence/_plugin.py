"""What the plugin registers: the domain `influence`, and the command of that name."""

import argparse
import contextlib
from typing import Any

import attrs
import numpy as np

import submodkit as sk
from submodkit.extend import (
    Command,
    Domain,
    add_solver_arguments,
    exit_status,
    hookimpl,
    solver_options,
)
from submodkit.files import ScenarioFile, check_output, read_table, write_json, write_together
from submodkit_influence import _report
from submodkit_influence._sampling import MODELS
from submodkit_influence._scenario import DEFAULTS, instance_of
from submodkit_influence._solve import Instance, solve


class InfluenceDomain(Domain[Instance]):
    name = "influence"
    algorithms = ("auto",)
    labels = {"k": "seeds, k", "value": "spread on the sample that chose the seeds"}  # noqa: RUF012
    bounds = {"spread": "optimum_upper_bound"}  # noqa: RUF012

    def warm_up(self) -> None:
        from scipy.sparse import random_array

        graph = random_array((500, 500), density=0.02, random_state=0)
        for model in MODELS:
            solve(graph / 50, 5, model)

    def load(self, file: ScenarioFile) -> Instance:
        keys = file.section("", DEFAULTS)
        try:
            return instance_of(keys, file.read_table)
        except sk.InputError as error:
            raise file.error(str(error)) from None

    def problem(self, scenario: Instance) -> sk.Problem:
        problem = scenario.sample.problem
        if not scenario.initial:
            return problem
        chosen = np.isin(np.arange(len(scenario.graph.nodes)), scenario.initial)
        required = sk.Quota(chosen, len(chosen), at_least={True: chosen.sum()}, name="initial")
        return attrs.evolve(problem, constraints=[*problem.constraints, required])

    def summary(self, scenario: Instance, result: sk.Result) -> str:
        return _report.summary(scenario, scenario.answer(result))

    def document(self, scenario: Instance, result: sk.Result) -> dict[str, Any]:
        return _report.document(scenario.answer(result))

    def metrics(self, scenario: Instance, result: sk.Result) -> dict[str, float | None]:
        answer = scenario.answer(result)
        names = ("spread", "spread_lower_bound", "optimum_upper_bound", "confidence", "samples")
        rules = _report.spreads_of_rules(scenario)
        return {
            **{name: getattr(answer, name) for name in names},
            **{f"{name.replace(' ', '_')}_spread": spread for name, spread in rules.items()},
        }


def _configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    edges = (
        "tables of edges with the columns source, target and optionally probability: files, a "
        "folder of Parquet files, or - for standard input"
    )
    add("edges", metavar="EDGES", nargs="+", help=edges)
    add("--undirected", action="store_true", help="let every edge work in both directions")
    add(
        "--model",
        choices=MODELS,
        help="the model of spreading: independent cascade (the default) or linear threshold",
    )
    add(
        "--probability",
        type=_number_or_text,
        metavar="P",
        help="one probability for all edges, or in-degree for 1 / (edges into the target). The "
        "default is the file's probabilities, or in-degree if it has none.",
    )
    add("--k", type=int, metavar="N", help="the largest number of seeds")
    add(
        "--nodes",
        metavar="TABLE",
        help="a table with the column node, and any of the columns cost, group and worth",
    )
    add("--budget", type=float, metavar="COST", help="the largest total cost of the seeds")
    add("--per-group", type=int, metavar="N", help="the largest number of seeds from each group")
    add(
        "--initial",
        nargs="+",
        action="extend",
        metavar="NODE",
        help="seeds that are already chosen",
    )
    add(
        "--confidence",
        type=float,
        metavar="SHARE",
        help="the probability that the reported bounds hold (default: 0.99)",
    )
    add(
        "--tolerance",
        type=float,
        metavar="SHARE",
        help="the allowed sampling error, as a share of the spread (default: 0.03)",
    )
    add(
        "--memory",
        type=float,
        metavar="BYTES",
        help="the memory for the sample and the search (default: 2e9)",
    )
    add("--seed", type=int, metavar="N", help="the seed of the random numbers (default: 0)")
    add("--output", metavar="FILE", help="also write the answer as JSON")
    add(
        "--plot",
        metavar="FILE",
        help="plot the spread against the number of seeds, as .png, .pdf or .svg",
    )
    add_solver_arguments(parser)


def _number_or_text(text: str) -> float | str:
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def _run(options: argparse.Namespace) -> int:
    keys = {key: getattr(options, key) for key in DEFAULTS if getattr(options, key) is not None}
    for path in filter(None, (options.output, options.plot)):
        check_output(path, filter(None, (*options.edges, options.nodes)))
    instance = instance_of(keys, read_table)
    result = instance.maximize(**solver_options(options))
    answer = instance.answer(result)
    print(_report.summary(instance, answer))
    with write_together():
        if options.output:
            write_json(options.output, _report.document(answer))
        if options.plot:
            _report.plot(instance, answer, options.plot)
    return exit_status(result)


@hookimpl
def submodkit_domains() -> list[Domain]:
    return [InfluenceDomain()]


@hookimpl
def submodkit_commands() -> list[Command]:
    return [
        Command(
            "influence",
            "Choose the nodes of a network from which an effect spreads furthest.",
            _configure,
            _run,
        )
    ]
