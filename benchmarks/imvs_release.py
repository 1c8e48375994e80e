"""IMVS's `auto` beside an earlier release: `python -m benchmarks.imvs_release CHECKOUT`."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import print_header, print_row
from benchmarks.release import inside

SOLVE = """
import json, sys, time
import submodkit_imvs as imvs

cells = int(sys.argv[1])
sizes = {"small_cells": cells, "users": 10 * cells, "macro_rate": 10 * cells}
scenario = imvs.Scenario(network=imvs.Network(**sizes, cell_radius=400 * (cells / 20) ** 0.5))
began = time.perf_counter()
plan = imvs.solve(scenario)
seconds, baseline = time.perf_counter() - began, plan.baseline_distortion
print(json.dumps([seconds, baseline - plan.distortion, baseline - plan.distortion_lower_bound]))
"""


def solve(checkout: Path, cells: int) -> list[float]:
    command = [sys.executable, "-c", SOLVE, str(cells)]
    return json.loads(subprocess.check_output(command, **inside(checkout)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--cells", type=int, nargs="+", default=[20, 1000, 2000])
    options = parser.parse_args()
    here = Path(__file__).resolve().parents[1]
    solve(here, 100)  # so that the kernels are compiled
    print_header("Small cells", "Version", "Seconds", "Reduction", "Certified ratio")
    for cells in options.cells:
        for version, checkout in (("earlier", options.checkout.resolve()), ("this", here)):
            seconds, reduction, bound = solve(checkout, cells)
            print_row([cells, version, seconds, f"{reduction:.5f}", f"{reduction / bound:.4f}"])


if __name__ == "__main__":
    main()
