"""`check_oracle` and the scikit-learn selector."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import submodkit as sk
from submodkit import functions as fn
from submodkit.sklearn import SubmodularSelector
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


FRAME = pd.DataFrame(
    {"a": [0.0, 0.1, 0.2, 5.0, 5.1, 5.2], "b": [1.0, 1.0, 1.0, 0.0, 0.0, 0.0]}, index=[*"uvwxyz"]
)


def test_selector_takes_frames_and_survives_clone_and_pickle():
    selector = clone(SubmodularSelector(2, algorithm="exact"))
    picked = pickle.loads(pickle.dumps(selector.fit(FRAME))).transform(FRAME)
    assert sorted(picked.index) == ["v", "y"]
    assert selector.feature_names_in_.tolist() == ["a", "b"]
    assert selector.result_.ratio == pytest.approx(1)
    with pytest.raises(NotFittedError):
        clone(selector).transform(FRAME)
    with pytest.raises(sk.InputError, match="fitted on 6 rows"):
        selector.transform(FRAME[:3])


def test_selector_with_budget_quota_and_sparse_input():
    selector = SubmodularSelector(None, fn.FeatureBased, budget=3, quota={"p": 1, "q": 2})
    costs, classes = [1, 1, 1, 1, 1, 9], np.array([*"pppqqq"])
    rows, labels = selector.fit_resample(sparse.csr_array(FRAME.to_numpy()), classes, costs)
    assert sorted(selector.selected_) == [2, 3, 4]
    assert rows.shape == (3, 2) and sorted(labels) == ["p", "q", "q"]
    with pytest.raises(sk.InputError, match="costs"):
        selector.fit(FRAME, classes)
