"""The import, the first call and oversized input: `python -m benchmarks.startup`."""

import compileall
import functools
import importlib
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import submodkit
from benchmarks.measure import print_header, print_row, timed

FILES = {
    "s.toml": 'domain = "imvs"',
    "deep.json": "[" * 10_000_000,
    "cut.json": '{"format": "submodkit-imvs-plan", "version": 1, "cache": [{"sta',
    "later.json": '{"format": "submodkit-imvs-plan", "version": 99}',
}
OVERSIZED = (
    "solve s.toml --set network.users=10000000000",
    "solve s.toml --set network.users=1000000",
    "solve s.toml --set video.cameras=1000000",
    "solve s.toml --set distortion.alpha=1000",
    "imvs evaluate s.toml deep.json",
    "imvs evaluate s.toml cut.json",
    "imvs evaluate s.toml later.json",
)
MEDOIDS = """
import numpy as np, submodkit as sk
rows = np.random.default_rng(0).lognormal(size=(2000, 3))
sk.maximize(sk.Problem(sk.functions.Medoids(rows), 20))
"""


def import_seconds(module: str) -> float:
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def first_and_later(*arguments: str) -> list[float]:
    """Return the seconds of a process that has no compiled kernels, and of the next.

    They run on copies of the packages, since kernels beside the source would be found.
    """
    with tempfile.TemporaryDirectory() as folder:
        for name in ("submodkit", "submodkit_imvs", "submodkit_influence", "submodkit_select"):
            source = Path(importlib.import_module(name).__file__).parent
            shutil.copytree(source, Path(folder, name), ignore=shutil.ignore_patterns("*.nb?"))
        variables = os.environ | {"NUMBA_CACHE_DIR": os.path.join(folder, "cache")}
        command = [sys.executable, *arguments]
        run = functools.partial(subprocess.check_output, command, env=variables, cwd=folder)
        return [timed(run)[0] for _ in range(2)]


def main() -> None:
    compileall.compile_dir(Path(submodkit.__file__).parent, quiet=1)  # as an install does
    pairs = [(import_seconds("numpy"), import_seconds("submodkit")) for _ in range(15)]
    numpy, ours = map(min, zip(*pairs, strict=True))
    print_header("import numpy s", "import submodkit s", "Ratio")
    print_row([numpy, ours, ours / numpy])

    print_header("Process", "First after an install, s", "Later, s", "Ratio")
    example = ("20 medoids of 2,000 rows", "-c", MEDOIDS)
    for name, *arguments in [*[example] * 3, ("submodkit compile", "-m", "submodkit", "compile")]:
        first, later = first_and_later(*arguments)
        print_row([name, first, later, first / later])

    print_header("Under a 2 GB cap", "Status", "Seconds", "Message")
    cap = functools.partial(resource.setrlimit, resource.RLIMIT_AS, (2 * 10**9,) * 2)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, name).write_text(text)
        run = functools.partial(subprocess.run, cwd=folder, preexec_fn=cap, capture_output=True)
        for arguments in OVERSIZED:
            command = [sys.executable, "-m", "submodkit", *arguments.split()]
            seconds, done = timed(functools.partial(run, command))
            print_row([arguments, done.returncode, seconds, done.stderr.decode().strip()])


if __name__ == "__main__":
    main()
