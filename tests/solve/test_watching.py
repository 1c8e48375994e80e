"""The trace, the callback, the log and the progress bar."""

import logging
import pickle
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import submodkit as sk
import submodkit_imvs as imvs
from submodkit import functions as fn
from submodkit.extend import Algorithm
from tests.soak.large.objectives import OwnFunction

ROOT = Path(__file__).parents[2]
RNG = np.random.default_rng(0)
FEATURES = RNG.random((120, 30)) ** 6
POINTS = RNG.standard_normal((200, 4))
COSTS = RNG.uniform(0.5, 1.5, 120)
EFFORT = sk.Auto(0.03)


def maximum(function, limits):
    return lambda **options: sk.maximize(sk.Problem(function, limits), EFFORT, **options)


CALLS = {
    "value": maximum(fn.FeatureBased(FEATURES), sk.Knapsack(COSTS, 9)),
    "scaled loss": maximum(3 * fn.Medoids(POINTS), sk.Knapsack(np.ones(200), 12)),
    "own solver": maximum(fn.Centers(POINTS), 9),
    "least size": maximum(fn.Dispersion(POINTS), [9, sk.Conflicts([(0, 1)])]),
    "state": maximum(OwnFunction(FEATURES), 6),
    "black box": maximum(fn.FromCallable(lambda s: FEATURES[s].max(0, initial=0).sum(), 40), 4),
    "cover": lambda **options: sk.cover(2 * fn.Coverage(FEATURES > 0.5), COSTS, **options),
    "minimum": lambda **options: sk.minimize(
        fn.FeatureBased(FEATURES) - fn.Modular(0.6 * COSTS), **options
    ),
    "IMVS": lambda **options: sk.maximize(imvs.build_problem(imvs.Scenario()), EFFORT, **options),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_watching_changes_no_answer_and_shows_a_true_history(call, caplog, capsys):
    plain = call()
    seen = []
    with caplog.at_level(logging.INFO, "submodkit"):
        result = call(callback=seen.append, progress=True, time_limit=1e4)
    assert result == plain and pickle.loads(pickle.dumps(result)).trace == result.trace
    trace = result.trace
    assert len(trace) >= 3 and set(trace) <= set(seen) and trace[-1] == seen[-1]
    assert (trace[-1].value, trace[-1].loss) == (result.value, result.loss)
    assert all(
        a.seconds <= b.seconds and a.evaluations <= b.evaluations for a, b in pairwise(trace)
    )

    minimises = result.loss is not None
    found = [step.loss if minimises else step.value for step in trace]
    found = np.array([each for each in found if each is not None]) * (1 if minimises else -1)
    bounds = [step.loss_lower_bound if minimises else step.upper_bound for step in trace]
    bounds = np.array([each for each in bounds if each is not None]) * (1 if minimises else -1)
    assert np.diff(found).max() <= 1e-9 and np.diff(bounds).min(initial=0) >= -1e-9
    assert bounds.max() <= found[-1] + 1e-9

    listed = (ROOT / "docs/methods.md").read_text("utf-8")
    shown = capsys.readouterr().err
    for method in {step.method for step in trace} - {result.algorithm}:
        assert f"`{method}`" in listed and method in caplog.text and method in shown


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_callback_ends_the_run(call):
    result = call(callback=lambda step: np.True_)
    assert result.stop_reason == "callback" and len({step.method for step in result.trace}) <= 2


def test_a_stopped_first_answer_is_whole_and_a_count_stops_nothing():
    problem = sk.Problem(fn.FeatureBased(FEATURES), 30)
    assert len(sk.maximize(problem, callback=lambda step: True).selected) == 30
    assert sk.maximize(problem, EFFORT, callback=lambda step: 17).stop_reason != "callback"


def test_a_long_trace_is_thinned_and_keeps_every_method():
    class Counting(Algorithm):
        def solve(self, run):
            for element in range(3000):
                run.checkpoint("late" if element == 1500 else "early" if not element else None)
                run.offer([element])
            return sk.StopReason.EFFORT

    seen = []
    result = sk.maximize(sk.Problem(fn.Modular(range(3000)), 1), Counting(), callback=seen.append)
    assert len(seen) > 3000 and 100 < len(result.trace) <= 401
    assert next(step.value for step in result.trace if step.method == "late") == 1499


def test_every_name_in_the_source_is_in_the_list_of_methods():
    listed = (ROOT / "docs/methods.md").read_text("utf-8")
    files = [*ROOT.glob("submodkit/**/*.py"), *ROOT.glob("plugins/submodkit_imvs/_solvers/*.py")]
    pattern = re.compile(r'(?:checkpoint\(|steps\(|^    name = )"([^"]+)"', re.M)
    names = {name for path in files for name in pattern.findall(path.read_text("utf-8"))}
    others = {"sieve", "kernel"}  # an algorithm that users name, and an argument
    assert len(names) > 30 and not [name for name in names - others if f"`{name}`" not in listed]


def test_imvs_plans_have_a_trace():
    seen = []
    plan = imvs.solve(imvs.Scenario(), EFFORT, callback=seen.append)
    assert plan.trace[-1].loss == plan.distortion == seen[-1].loss


def test_wrong_watchers_are_named():
    problem = sk.Problem(fn.Modular([1, 2]), 1)
    with pytest.warns(sk.SubmodkitWarning, match="pass it as callback"):
        sk.maximize(problem, progress=print)
    with pytest.raises(sk.InputError, match="callback must be a function"):
        sk.maximize(problem, callback=True)


def test_verbose_logs_the_strategy_and_its_stages(cli):
    Path("t.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in POINTS[:60, :2]))
    assert "strategy" not in cli("select", "t.csv", "--k", 3).err
    logged = cli("select", "t.csv", "--k", 3, "--verbose").err
    assert "strategy: first answer by uc" in logged and "dual descent, loss" in logged
    assert "--verbose" in cli("imvs", "schedule", "--help").out
