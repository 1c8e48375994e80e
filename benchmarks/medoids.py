"""Representatives from raw rows, beside FasterPAM, KMeans, faiss and a random pick.

    python -m benchmarks.medoids [peers] [million] [shapes] [limits] [--keep FILE]

Every loss is the mean squared distance to the nearest pick, computed here from the picks.
`--keep` stores the peers' results, and reuses them in the next run.
"""

import numpy as np


def clusters(count, width, seed=0):
    """300 unit Gaussians whose sizes fall off as 1 / rank, in float32."""
    rng, sizes = np.random.default_rng(seed), 1 / np.arange(1, 301)
    centres = 1.5 * rng.standard_normal((300, width), np.float32)
    rows = rng.standard_normal((count, width), np.float32)
    for start in range(0, count, 50_000):
        part = rows[start : start + 50_000]
        part += centres[rng.choice(300, len(part), p=sizes / sizes.sum())]
    return rows
