"""Draw the picture of diminishing returns in concepts.md: `python docs/images/returns.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

RADIUS = 1.0
NEW = (2.5, 1.9)
OTHERS = [(1.1, 1.5), (3.5, 2.4), (2.9, 1.05)]

x, y = np.meshgrid(np.linspace(0, 4.6, 920), np.linspace(-0.1, 3.6, 740))


def covered(sensors):
    return np.any([np.hypot(x - a, y - b) <= RADIUS for a, b in sensors], axis=0)


figure, panels = plt.subplots(1, 2, figsize=(7.6, 3.7), layout="constrained")
for axes, picks, words in zip(
    panels, (OTHERS[:1], OTHERS), ("one sensor", "three sensors"), strict=True
):
    gained = covered([NEW]) & ~covered(picks)
    for area, colour in ((covered(picks), "#d9d9d9"), (gained, "#f5a14b")):
        axes.contourf(x, y, area, [0.5, 1], colors=[colour])
    for centre in picks:
        axes.add_patch(plt.Circle(centre, RADIUS, fill=False, color="0.55"))
    axes.add_patch(plt.Circle(NEW, RADIUS, fill=False, color="#a84d00", linewidth=1.8))
    axes.scatter(*np.transpose(picks), color="0.35", s=25)
    axes.scatter(*NEW, color="#a84d00", s=35)
    axes.annotate("e", NEW, (-13, 4), textcoords="offset points", fontsize=14, style="italic")
    share = gained.sum() / covered([NEW]).sum()
    axes.set(title=f"Beside {words},\ne adds {share:.0%} of its disc", aspect="equal")
    axes.set_axis_off()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
