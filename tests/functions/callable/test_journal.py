"""A run that is killed and resumed gives the uninterrupted answer, and repeats only a few calls."""

import json
import signal
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import submodkit as sk
from submodkit import functions as fn

SIMILARITY = np.random.default_rng(0).random((20, 12)) ** 4
RECHECKED = 4  # sets of 1, 2 and 4 elements, and the best
KILLED = """
import os, signal, sys, numpy as np, submodkit as sk
similarity = np.random.default_rng(0).random((20, 12)) ** 4
calls = iter(range(10**6))
def value(picks):
    if next(calls) == 150:
        os.kill(os.getpid(), signal.SIGKILL)
    return similarity[picks].max(0, initial=0).sum()
sk.maximize(sk.Problem(sk.functions.FromCallable(value, 20, journal="j.jsonl"), 5), "auto",
    max_evaluations=350)
"""


def solve(path, algorithm="auto", n=20, **options):
    calls = []

    def value(picks):
        calls.append(picks)
        noise = zlib.crc32(bytes(sorted(picks))) / 2**36 if options.get("noisy") else 0
        return SIMILARITY[picks].max(0, initial=0).sum() + noise

    function = fn.FromCallable(value, n, journal=path, **options)
    most = 150 if options.get("noisy") else 350
    return sk.maximize(sk.Problem(function, 5), algorithm, max_evaluations=most), len(calls)


@pytest.mark.parametrize("options", [{}, {"workers": 3}, {"noisy": True, "workers": 3}], ids=str)
def test_a_journal_that_is_cut_anywhere_resumes(tmp_path, options):
    path = tmp_path / "new folder" / "j.jsonl"
    whole, calls = solve(path, **options)
    written = path.read_bytes()
    assert whole == solve(None, **options)[0] and written.count(b"\n") == calls + 1
    line_end = written.index(b"\n", 400)
    for size in (0, 9, written.index(b"\n"), line_end - 2, line_end, 2001, len(written)):
        path.write_bytes(written[:size])
        kept = max(written[:size].count(b"}") - 1, 0)
        resumed, paid = solve(path, **options)
        assert resumed == whole and 0 <= paid - (calls - kept) <= RECHECKED
        assert sorted(path.read_bytes().splitlines()) == sorted(written.splitlines())


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_process_loses_only_the_call_in_flight(tmp_path, python):
    assert python(KILLED).wait() == -signal.SIGKILL
    whole, calls = solve(None)
    resumed, paid = solve(tmp_path / "j.jsonl")
    assert resumed == whole and 0 < paid - (calls - 150) <= RECHECKED


def test_a_journal_survives_an_editor(tmp_path):
    path = tmp_path / "j.jsonl"
    whole, _ = solve(path, "uc")
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n\r\n"))
    assert solve(path, "uc") == (whole, RECHECKED)


def test_a_noisy_function_is_fresh_outside_a_run(tmp_path):
    draws = iter(range(9))
    function = fn.FromCallable(lambda s: next(draws), 2, journal=tmp_path / "j", noisy=True)
    assert [function([1]), function([1])] == [0, 1]


HEADER = {"format": "submodkit-journal", "version": 1, "n": 20, "noisy": False}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER | {"n": 21}], "another problem: it has n=21, not 20"),
        ([HEADER | {"noisy": True}], "another problem: it has noisy=True"),
        ([HEADER | {"version": 2}], "version 2"),
        ([["name", "score"]], "is not a journal"),
        ([HEADER, {"set": [20], "value": 1}], "line 2 .* below 20"),
        ([HEADER, {"set": [], "value": 0}, {"set": [1], "value": float("nan")}], "line 3"),
    ],
)
@pytest.mark.parametrize("end", ["", "\n"])
def test_another_file_is_refused_and_left_alone(tmp_path, lines, message, end):
    path = tmp_path / "j.jsonl"
    path.write_text(text := "\n".join(map(json.dumps, lines)) + end)
    with pytest.raises(sk.InputError, match=message):
        solve(path)
    assert path.read_text() == text


def test_a_place_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes")
    for path in (tmp_path, tmp_path / "notes.txt", tmp_path / "notes.txt" / "j"):
        with pytest.raises(sk.InputError, match="journal"):
            solve(path)
    assert (tmp_path / "notes.txt").read_text() == "my notes"


@pytest.mark.parametrize(
    "change",
    [lambda picks: 0.01, lambda picks: len(picks) > 3, lambda picks: -(len(picks) == 5)],
    ids=["everywhere", "on large sets", "on the answer"],
)
@pytest.mark.parametrize("same_object", [False, True])
def test_a_changed_function_is_exposed(tmp_path, change, same_object):
    changes = []

    def value(picks):
        return SIMILARITY[picks].max(0, initial=0).sum() + sum(each(picks) for each in changes)

    path = tmp_path / "j.jsonl"
    function = fn.FromCallable(value, 20, journal=path)
    sk.maximize(sk.Problem(function, 5), "uc")
    written = path.read_bytes()
    changes.append(change)
    function = function if same_object else fn.FromCallable(value, 20, journal=path)
    with pytest.raises(sk.InputError, match="but f now returns"):
        sk.maximize(sk.Problem(function, 5), "uc")
    assert path.read_bytes() == written


def test_rounding_is_no_change(tmp_path):
    path = tmp_path / "j.jsonl"
    whole, _ = solve(path, "uc")
    single = SIMILARITY.astype(np.float32)
    function = fn.FromCallable(lambda s: single[s].max(0, initial=0).sum(), 20, journal=path)
    assert sk.maximize(sk.Problem(function, 5), "uc") == whole


def test_a_noisy_function_that_changed_far_beyond_its_noise_is_exposed(tmp_path):
    rng = np.random.default_rng(0)

    def run(shift):
        function = fn.FromCallable(
            lambda s: sum(s) + rng.normal(shift, 0.1), 4, journal=tmp_path / "j", noisy=True
        )
        return sk.maximize(sk.Problem(function, 2), max_evaluations=200)

    assert run(0) == run(0)
    with pytest.warns(sk.SubmodkitWarning, match="far larger than the noise"):
        run(5)


def test_a_second_writer_is_refused_until_the_first_has_ended(tmp_path, python):
    path = tmp_path / "j.jsonl"
    refusals = []

    def value(picks):
        if picks == [0]:
            with ThreadPoolExecutor(1) as pool:
                refusals.append(str(pool.submit(solve, path).exception()))
            refusals.append(python(KILLED).communicate()[1])
        return SIMILARITY[picks].max(0, initial=0).sum()

    sk.maximize(sk.Problem(fn.FromCallable(value, 20, journal=path), 2), "uc")
    assert ["is writing to the journal" in refusal for refusal in refusals] == [True, True]
    assert solve(path)[0] == solve(None)[0]


def test_a_journal_that_cannot_be_locked_serves_with_a_warning(tmp_path):
    (tmp_path / "j.lock").mkdir()
    with pytest.warns(sk.SubmodkitWarning, match="cannot lock"):
        assert solve(tmp_path / "j", "uc") == solve(None, "uc")
