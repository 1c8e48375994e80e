"""submodkit beside apricot and submodlib: `python -m benchmarks.peers [CASE ...]`."""

import argparse
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.measure import fastest, in_fresh_process, print_header, print_row
from benchmarks.peer_calls import LIBRARIES
from benchmarks.peer_cases import CASES, costs_of, plain_value

PEERS = ("apricot", "submodlib")
TIMEOUT = 120


def bare_pass(matrix: Any) -> float:
    """Return the seconds that all cores need to read the matrix once."""
    parts = np.array_split(matrix.view(np.uint64), os.cpu_count() or 1)
    with ThreadPoolExecutor(len(parts)) as pool:
        return fastest(lambda: list(pool.map(np.max, parts)), 7)[0]


def compare(name: str, folder: str, libraries: list[str]) -> list[Any]:
    """Print a row for each library, and return the summary's row."""
    case = CASES[name]
    data, found = case.make(np.random.default_rng(0)), {}
    if sparse.issparse(data):
        sparse.save_npz(path := f"{folder}/data.npz", data, compressed=False)
        size = (data.data.nbytes + data.indices.nbytes + data.indptr.nbytes) / 1e6
    else:
        np.save(path := f"{folder}/data.npy", data)
        size = data.nbytes / 1e6

    def run(library: str, repeats: int, **options: Any) -> Any:
        arguments = (library, name, path, repeats)
        return in_fresh_process("benchmarks.peer_calls", "measure", *arguments, **options)

    with tempfile.TemporaryDirectory() as empty:
        first_ever = run("submodkit", 0, env=os.environ | {"NUMBA_CACHE_DIR": empty})["cold"]
    run("submodkit auto", 0)  # fills the usual cache of compiled kernels
    for library in libraries:
        if library.endswith("sets") and case.kind != "coverage":
            continue
        try:
            found[library] = row = run(library, 3 if library in PEERS else 7, timeout=TIMEOUT)
        except subprocess.SubprocessError as error:
            slow = isinstance(error, subprocess.TimeoutExpired)
            print_row([case.title, library, f"over {TIMEOUT} s" if slow else "failed", *[""] * 4])
            continue
        picked, costs = row["selected"], costs_of(case, data.shape[0])
        spent = len(picked) if costs is None else costs[picked].sum()
        value = f"{plain_value(case, data, picked):.1f}" + " (over budget)" * bool(
            spent > case.limit
        )
        times = (row["warm"], row["bare"], row["cold"])
        print_row([case.title, library, *times, round(row["memory"]), value])

    ours, peers = found["submodkit"], [found[peer] for peer in PEERS if peer in found]
    ratios = [
        min((p[key] for p in peers), default=np.nan) / ours["warm"] for key in ("warm", "bare")
    ]
    passes = "" if sparse.issparse(data) else f"{bare_pass(data) / ours['warm']:.0%}"
    memory = f"{ours['memory']:.0f} of {1.25 * size + 250:.0f}"
    auto = found["submodkit auto"]["warm"] / ours["warm"]
    return [case.title, *ratios, auto, first_ever, memory, passes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    options = parser.parse_args()
    libraries = [name for name in LIBRARIES if not (options.alone and name in PEERS)]
    print_header("Case", "Library", "Warm s", "Without set-up s", "Cold s", "Peak MB", "Value")
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(name, folder, libraries) for name in options.cases or CASES]
    names = ("Speed-up", "Without set-up", "auto / greedy", "First ever s", "MB of allowed")
    print_header("Case", *names, "Bare pass / call")
    for row in rows:
        print_row(row)


if __name__ == "__main__":
    main()
