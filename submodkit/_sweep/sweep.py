"""Plan a sweep, do the runs that are missing, and write its tables."""

import contextlib
import math
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from submodkit._base import checks
from submodkit._base.errors import InputError, MissingExtraError, SubmodkitWarning
from submodkit._engine.run import Algorithm
from submodkit._sweep.plan import MOST_RUNS, axes_of, labelled, plan, scenario_file
from submodkit._sweep.plot import plot_files, plot_sweep
from submodkit._sweep.store import Store
from submodkit._sweep.workers import outcomes_of
from submodkit.files import ScenarioFile
from submodkit.files._text import FilePath


def sweep(
    scenario: FilePath | ScenarioFile | object,
    output: FilePath,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    algorithms: Sequence[str | Algorithm] | Mapping[str, str | Algorithm] = ("auto",),
    seeds: int = 1,
    time_limit: float | None = None,
    certify: bool = False,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    plots: Sequence[str] = (),
    redo: bool = False,
) -> list[dict[str, Any]]:
    """Solve a scenario for every combination of parameter values, algorithms and seeds.

    A scenario describes a problem of some `Domain`, usually in a TOML file. Each run is saved as
    soon as it ends, under a hash of its scenario, input files and options. A second call makes only
    the missing runs, and reports on standard error what it reused. The output folder gets
    `results.csv`, `timings.csv` and `plot.png`.

    Args:
        scenario: The path of a scenario file, or a domain's own object such as
            `submodkit_imvs.Scenario`. To change some keys of a file, pass
            `ScenarioFile.read(path, overrides)`.
        output: The folder to write to.
        vary: The values to try for each dotted key, such as `{"network.cache": ["5%", "10%"]}`.
        algorithms: Algorithm names or objects. Pass a mapping to give each a label of your own.
        seeds: The number of seeds, which count up from the scenario's own seed.
        time_limit: The limit for each run, in seconds.
        certify: Whether to compute a bound in every run.
        jobs: The number of local processes, by default one for each core. With 1, the runs stay in
            this process. Otherwise a script must call `sweep` under `if __name__ == "__main__":`.
        client: A Dask client or a scheduler's address, to run on that cluster instead. Its workers
            need submodkit and the domain's plugin, but none of your files.
        progress: Whether to show a progress bar.
        plots: Further columns of the table to plot, each into a file of its own name. `"ratio"`
            gives `ratio.png`, while `"ratio.pdf"` and `"ratio.svg"` choose another format.
        redo: Whether to repeat the runs that are already saved.

    Returns:
        One dictionary for each run, ready for `pandas.DataFrame`. If a run failed, its `error`
        gives the cause.

    Cost:
        It makes one solve for each combination that is not yet saved. Each process holds one
        problem in memory at a time.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> scenario = imvs.Scenario(network=imvs.Network(small_cells=4, users=20))
        >>> vary = {"network.macro_rate": [10, 20]}
        >>> rows = sk.sweep(scenario, "rates", vary=vary, algorithms=["uc"], jobs=1)
        >>> [(row["network.macro_rate"], row["algorithm"], row["error"]) for row in rows]
        [(10, 'uc', None), (20, 'uc', None)]
    """
    from tqdm import tqdm

    base, domain = scenario_file(scenario)
    axes = axes_of(vary or {}, base.seed, seeds)
    names = labelled(algorithms)
    pictures = plot_files(plots)
    size = len(names) * math.prod(map(len, axes.values()))
    if not 0 < size <= MOST_RUNS:
        raise InputError(f"a sweep has from 1 to {MOST_RUNS:,} runs, and this one has {size:,}")
    if jobs is not None:
        jobs = checks.whole_number(jobs, "jobs", 1)
    if time_limit is not None:
        time_limit = checks.real_number(time_limit, "time_limit")
    runs, tasks, outcomes = plan(base, domain, axes, names, time_limit, bool(certify))

    store = Store(Path(output), domain, pictures)
    labels_of = {key: labels for labels, key in runs}
    if not redo:
        outcomes |= {key: saved for key in tasks if (saved := store.load(key)) is not None}
    if note := store.reuse_note(len(tasks)):
        print(note, file=sys.stderr)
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
        for name, column in pictures.items():
            plot_sweep(rows, list(axes)[:-1], column, domain, store.folder / name)
    except MissingExtraError as error:
        for name in pictures:  # they would show an earlier sweep
            (store.folder / name).unlink(missing_ok=True)
        warnings.warn(f"no plot was drawn: {error}", SubmodkitWarning, stacklevel=2)
    return rows
