"""What a result says of itself, and the labels that it gets from a frame."""

import re

import attrs
import numpy as np
import pandas as pd
import pytest

import submodkit as sk
from submodkit import functions as fn

FRAME = pd.DataFrame({"x": [0, 1, 2, 10, 11, 12]}, index=[*"abcdef"])


def test_a_number_is_a_cardinality():
    function = fn.Modular([3, 1, 2])
    for k in (2, np.int64(2)):
        assert sk.maximize(sk.Problem(function, k)).selected == [0, 2]
    for k in (2.5, -1, True):
        with pytest.raises(sk.InputError, match="whole number"):
            sk.Problem(function, k)


def test_an_index_gives_labels():
    def labels(function, initial=(), **options):
        found = sk.maximize(sk.Problem(function, 2, **options), initial=initial).labels
        return found and sorted(found)

    assert labels(fn.Medoids(FRAME)) == labels(2 * fn.Medoids(FRAME)) == ["b", "e"]
    assert labels(fn.Modular(np.ones(6)) + fn.Modular(FRAME.x)) == ["e", "f"]
    assert labels(fn.Medoids(FRAME), initial=["a"]) == ["a", "e"]
    assert labels(fn.Medoids(FRAME), labels="uvwxyz") == ["v", "y"]
    assert labels(fn.Medoids(FRAME.set_axis(range(60, 0, -10)))) == [20, 50]
    assert labels(fn.Medoids(FRAME.reset_index(drop=True))) is None
    assert sorted(sk.cover(fn.Centers(FRAME).within(1)).labels) == ["b", "e"]


def test_print_gives_a_few_lines():
    limits = [sk.Cardinality(2), sk.Quota([*"pppqqq"], 1, name="kind")]
    result = sk.maximize(sk.Problem(fn.Medoids(FRAME), limits))
    assert str(attrs.evolve(result, seconds=0.5)).splitlines() == [
        f"Selected  2: {', '.join(result.labels)}",
        "Loss      0.666667 (mean distance)",
        "Quality   proven optimal",
        "Limits    cardinality 2 of 2, kind (p 1 of 1, q 1 of 1)",
        "Time      0.50 s with auto (stop reason: optimal)",
    ]
    assert "Selected  nothing\nValue     0\n" in str(sk.maximize(sk.Problem(fn.Modular([-1]))))


def test_a_large_result_stays_short():
    problem = sk.Problem(
        fn.Modular(np.ones(500)), sk.Quota(range(500), 1), labels=["\n" * 999] * 500
    )
    text = str(sk.maximize(problem, "uc"))
    assert "and 490 more" in text and "and 497 more" in text
    assert len(text.splitlines()) == 5 and len(text) < 1200


def test_text_stays_text_in_a_notebook():
    text = "<img src=x> & $a$"
    problem = sk.Problem(fn.Modular([1]), sk.Quota([text], 1, name=text), labels=[text])
    page = sk.maximize(problem)._repr_html_()
    assert page.count("&lt;img src=x&gt; &amp; $a$") == 3
    assert set(re.findall(r"<(\w+)", page)) == {"table", "tr", "th", "td"}


def test_the_repr_of_a_large_result_has_a_few_picks_and_a_count():
    def shown(size):
        return repr(sk.maximize(sk.Problem(sk.functions.Modular(range(size, 0, -1))), "uc"))

    assert shown(3).startswith("Result(selected=[0, 1, 2], value=")
    assert "98, 99 and 4,900 more], value=" in shown(5000)
