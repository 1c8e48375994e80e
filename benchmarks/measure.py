"""Timing, peak memory, and running one measurement in a fresh process."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = call()
    return time.perf_counter() - began, answer


def fastest(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    return min((timed(call) for _ in range(repeats)), key=lambda pair: pair[0])


def peak_megabytes() -> float:
    """Return this process's peak resident memory."""
    if (status := Path("/proc/self/status")).exists():  # getrusage would include the parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(module: str, function: str, *arguments: Any, **options: Any) -> Any:
    """Call a function in a new interpreter, through JSON. Options go to `subprocess.run`."""
    code = (
        f"import json, sys; from {module} import {function} as call; "
        "print('\\n' + json.dumps(call(*json.loads(sys.argv[1]))))"
    )
    command = [sys.executable, "-W", "ignore", "-c", code, json.dumps(arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options)
    return json.loads(done.stdout.splitlines()[-1])


def print_row(cells: Iterable[Any]) -> None:
    """Print a row of a Markdown table."""
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(names)
    print("|---" * len(names) + "|")
