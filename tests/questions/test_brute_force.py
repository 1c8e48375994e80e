"""Every question against all subsets."""

import numpy as np
import pytest

from benchmarks import soak_questions


@pytest.mark.parametrize("question", soak_questions.QUESTIONS)
def test_auto_finds_the_optimum_of_twelve_elements(question):
    missed = [seed for seed in range(20) if not question(np.random.default_rng(seed), 12, "auto")]
    assert not missed


def test_bounds_and_guarantees_hold():
    soak_questions.main(0, 120)
