"""`check_oracle`."""

import numpy as np
import pytest

from submodkit import functions as fn
from submodkit.testing import OracleError, check_oracle


class WrongValue(fn.Modular):
    def value(self, selected):
        return 2 * super().value(selected)


class WrongBound(fn.Modular):
    def linear_bound(self, point):
        return 0.0, np.zeros(self.n)


class SharedState(fn.Coverage):
    def start(self):
        return self.__dict__.setdefault("_state", super().start())


@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda n: fn.FromCallable(lambda s: len(s) ** 2, n), r"not submodular.*given \{\}"),
        (lambda n: fn.FromCallable(lambda s: -len(s), n), r"not monotone: element \d+ gains -1"),
        (lambda n: WrongValue(np.ones(n)), "gains and values disagree"),
        (lambda n: SharedState(np.ones((n, 2))), "gains and values disagree"),
        (lambda n: WrongBound(np.ones(n)), "linear_bound is wrong"),
    ],
)
def test_check_oracle_gives_a_counterexample(build, message, n):
    with pytest.raises(OracleError, match=message):
        check_oracle(build(n))


def test_check_oracle_asks_only_what_is_declared():
    assert check_oracle(fn.FromCallable(lambda s: len(s) ** 2, 12, submodular=False)) is None
