"""Plan a sweep, do the runs that are missing, and write its tables."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from submodkit._base import checks
from submodkit._base.errors import InputError, MissingExtraError, SubmodkitWarning
from submodkit._plugins.registry import Registry
from submodkit._solve.maximize import find_algorithm
from submodkit._sweep.plot import plot_sweep
from submodkit._sweep.store import Store
from submodkit._sweep.task import Outcome, Task, failure
from submodkit._sweep.workers import outcomes_of
from submodkit.files import ScenarioFile
from submodkit.files._scenario import attachments_of, plain_value
from submodkit.files._text import FilePath

MOST_RUNS = 100_000


def sweep(
    scenario: FilePath | ScenarioFile,
    output: FilePath,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    algorithms: Sequence[str] = ("auto",),
    seeds: int = 1,
    time_limit: float | None = None,
    certify: bool = False,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> list[dict[str, Any]]:
    """Solve a scenario for every combination of values, algorithm and seed.

    Each run is saved as it ends, under a hash of its scenario, input files and options. Calling
    again does only what is missing. The folder gets `results.csv`, `timings.csv` and `plot.png`.

    Args:
        scenario: A scenario file of any domain. `ScenarioFile.read(path, overrides)` sets keys.
        output: The folder.
        vary: Values for dotted keys, such as `{"network.cache": ["5%", "10%"]}`.
        algorithms: Their names.
        seeds: How many, counting up from the scenario's own.
        time_limit: For each run.
        certify: Compute a bound in every run.
        jobs: Local processes; one for each core by default. With 1 the runs stay in this
            process. Otherwise a script needs `if __name__ == "__main__":`.
        client: A Dask client or a scheduler's address, to run there instead. Its workers need
            submodkit and the domain's plugin, but none of the caller's files.
        progress: Show a progress bar.

    Returns:
        A row for each run, ready for `pandas.DataFrame`. A failed run has its cause in `error`.
    """
    from tqdm import tqdm

    base = scenario if isinstance(scenario, ScenarioFile) else ScenarioFile.read(scenario)
    axes = _axes(vary or {}, base.seed, seeds)
    names = _names(algorithms)
    if not 0 < (size := len(names) * math.prod(map(len, axes.values()))) <= MOST_RUNS:
        raise InputError(f"a sweep has from 1 to {MOST_RUNS:,} runs, and this one has {size:,}")
    if jobs is not None:
        jobs = checks.whole_number(jobs, "jobs", 1)
    if time_limit is not None:
        time_limit = checks.real_number(time_limit, "time_limit")
    runs, tasks, outcomes = _plan(base, axes, names, time_limit, bool(certify))

    store, labels_of = Store(Path(output)), {key: labels for labels, key in runs}
    outcomes |= {key: saved for key in tasks if (saved := store.load(key)) is not None}
    missing = {key: task for key, task in tasks.items() if key not in outcomes}
    done = len(tasks) - len(missing)
    with (
        tqdm(total=len(tasks), initial=done, unit="run", disable=not progress) as bar,
        contextlib.closing(outcomes_of(missing, jobs, client)) as finished,
    ):
        for key, outcome in finished:
            if "error" not in outcome:
                store.save(key, labels_of[key], outcome)
            outcomes[key] = outcome
            bar.update()

    blank = dict.fromkeys(name for _, key in runs for name in outcomes[key]) | {"error": None}
    rows = [labels | blank | outcomes[key] | labels for labels, key in runs]
    store.write_tables(rows, [*axes, "algorithm"])
    try:
        plot_sweep(rows, list(axes)[:-1], store.folder / "plot.png")
    except MissingExtraError as error:
        (store.folder / "plot.png").unlink(missing_ok=True)  # it would show an earlier sweep
        warnings.warn(f"no plot was drawn: {error}", SubmodkitWarning, stacklevel=2)
    return rows


def _names(algorithms: Any) -> list[str]:
    several = isinstance(algorithms, Iterable) and not isinstance(algorithms, str)
    names = list(algorithms) if several else [algorithms]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"a sweep takes algorithms by name, such as 'uc'; got {algorithms!r}")
    return list(dict.fromkeys(names))


def _axes(
    vary: Mapping[str, Iterable[Any]], first_seed: int, seeds: int
) -> dict[str, Sequence[Any]]:
    axes: dict[str, Sequence[Any]] = {}
    for key, values in vary.items():
        if key in ("seed", "domain", "algorithm"):
            raise InputError(f"{key} cannot be varied; use the options for seeds and algorithms")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"the values of {key} must be a list, got {values!r}")
        axes[key] = [*map(plain_value, values)]
    if checks.whole_number(seeds, "seeds", 1) > MOST_RUNS:
        raise InputError(f"seeds is {seeds:,}, but a sweep has at most {MOST_RUNS:,} runs")
    return axes | {"seed": range(first_seed, first_seed + int(seeds))}


def _plan(
    base: ScenarioFile,
    axes: dict[str, Sequence[Any]],
    algorithms: list[str],
    time_limit: float | None,
    certify: bool,
) -> tuple[list[tuple[dict[str, Any], str]], dict[str, Task], dict[str, Outcome]]:
    """Return every run's labels and key, the tasks, and the outcomes of refused scenarios."""
    domain = Registry.discover().domain_of(base)
    runs, tasks, refused = [], dict[str, Task](), dict[str, Outcome]()
    contents: dict[bytes, bytes] = {}
    for combination in itertools.product(*axes.values()):
        point = dict(zip(axes, combination, strict=True))
        file, fault = base.override(point), None
        try:
            scenario = domain.load(file)  # which also takes in the files that it names
        except Exception as error:
            fault = failure(error)
        attachments = attachments_of(file)
        for name, content in attachments.items():  # one copy serves all runs
            attachments[name] = contents.setdefault(content, content)
        if fault is None and not tasks:
            problem = domain.problem(scenario)
            for algorithm in algorithms:
                find_algorithm(problem, algorithm)
        for algorithm in algorithms:
            task = Task(domain, file, algorithm, time_limit, certify)
            runs.append((point | {"algorithm": algorithm}, key := task.key()))
            if fault is None:
                tasks[key] = task
            else:
                refused[key] = fault
    if not tasks:
        raise InputError(next(iter(refused.values()))["error"])
    return runs, tasks, refused
