"""Solve, and measure the answer in the data's own units."""

import argparse
import re
from functools import cached_property
from typing import Any, cast

import numpy as np

import submodkit as sk
from submodkit import functions as fn
from submodkit.extend import real_number, solver_options
from submodkit_select._curve import curve_up_to
from submodkit_select._data import Array, Data
from submodkit_select._functions import DISTANCES, MOST_ROWS, build_function
from submodkit_select._limits import Limits, amount
from submodkit_select._points import Points
from submodkit_select._scores import Scores

_METRES = {"km": 1000, "mi": 1609.344, "m": 1}


class Answer:
    """The picks, as positions among the points and as rows of the table.

    Attributes:
        curve: With `--curve`, the answers at smaller limits and at the given one.
        given: How many of the picks, at the front, were already chosen.
        metric: The distance that the answer is measured by.
        unit: The unit of that distance, if it has one.
        apart: The least distance between picks, if one was asked for.
        distinct: With scores and `apart`, how many rows are left without their duplicates.
    """

    def __init__(
        self,
        data: Data,
        points: Points,
        limits: Limits,
        scores: Scores | None,
        initial: list[int],
        options: argparse.Namespace,
    ) -> None:
        self.points = points
        self.scores = scores
        self.curve: sk.Curve | None = None
        self.distinct: int | None = None
        self.k = limits.k
        self.given = len(initial)
        self.standardized = options.standardize
        metric = {"squared_cosine": "cosine"}.get(options.metric, options.metric)
        self.metric = metric if metric in DISTANCES else "euclidean"
        self.unit = self._unit(data)
        absent = np.setdiff1d(initial, points.rows, assume_unique=True)
        if len(absent):
            raise sk.InputError(
                f"--initial: row {absent[0] + 1} is left out because it has missing values"
            )
        settings = {"seed": options.seed, **solver_options(options)}
        settings["initial"] = np.searchsorted(points.rows, initial).tolist()
        radius = self._length(options.within, "--within")
        self.apart = self._length(options.apart, "--apart")
        self.function = build_function(
            options.function, points.matrix, options.metric, options.neighbors
        )
        if radius is None:
            try:
                self.result = self._maximize(limits, settings, options)
            except sk.InputError as error:
                raise sk.InputError(self._in_rows(str(error))) from None
        else:
            covered = self.function.within(radius)
            self.result = sk.cover(covered, limits.costs(points.rows), **settings)
        self.rows: list[int] = points.rows[self.result.selected].tolist()
        self._seed = options.seed
        self._is_medoids = options.function == "medoids"

    @property
    def nearest(self) -> Array:
        """For each point, the place of its nearest pick among the picks."""
        return self._assignment[0]

    @property
    def distances(self) -> Array:
        return self._assignment[1]

    @property
    def counts(self) -> list[int]:
        """How many rows each pick stands for."""
        return np.bincount(self.nearest, minlength=len(self.rows)).tolist() if self.rows else []

    def random_picks(self) -> list[Array]:
        """Draw as many rows at random, beside the given ones; less often from large tables."""
        rng = np.random.default_rng(self._seed)
        given = self.result.selected[: self.given]
        free = np.delete(np.arange(len(self.points.rows)), given)
        draws = int(np.clip(1e8 // (self.points.matrix.size * len(self.rows) + 1), 1, 10))
        more = len(self.rows) - self.given
        return [np.array([*given, *rng.choice(free, more, replace=False)]) for _ in range(draws)]

    def distances_to(self, picks: Array) -> Array:
        return self._medoids.assign(picks)[1]

    @cached_property
    def _medoids(self) -> fn.Medoids:
        """Measures the distances to the picks, whichever function chose them."""
        if self._is_medoids:
            return cast("fn.Medoids", self.function)
        return fn.Medoids(self.points.matrix, self.metric)

    @cached_property
    def _assignment(self) -> tuple[Array, Array]:
        picks = self.result.selected
        representatives, distances = self._medoids.assign(picks)
        places = np.empty(len(self.points.rows), np.intp)
        places[picks] = range(len(picks))
        places = places[representatives]
        places[picks] = range(len(picks))  # a pick stands for itself, even beside its duplicate
        return places, distances

    def _solve(
        self, problem: sk.Problem, settings: dict[str, Any], options: argparse.Namespace
    ) -> sk.Result:
        if options.curve and options.time_limit:  # the answer and the curve each get half
            settings = {**settings, "time_limit": options.time_limit / 2}
        result = (sk.rank if options.rank else sk.maximize)(problem, **settings)
        if options.curve and result.stop_reason is not sk.StopReason.INTERRUPTED:
            self.curve = curve_up_to(problem, result, settings, by_count=options.k is not None)
        return result

    def _maximize(
        self, limits: Limits, settings: dict[str, Any], options: argparse.Namespace
    ) -> sk.Result:
        rows = self.points.rows
        constraints = limits.constraints(rows)
        apart = []
        if self.apart is not None:
            apart = [
                sk.Conflicts.within(self.points.matrix, self.apart, self.metric, name="--apart")
            ]
        if self.scores is None:
            return self._solve(sk.Problem(self.function, constraints + apart), settings, options)
        if apart:
            # Greedy takes the rows by falling score, so a row is dropped only for a better one.
            best = sk.Problem(fn.Modular(self.scores.ranks(rows)), limits.minimums(rows) + apart)
            kept = sk.maximize(best, "uc", initial=settings["initial"])
            self.distinct = len(kept.selected)
            if options.function == MOST_ROWS:
                return kept
            if kept.stop_reason is sk.StopReason.INTERRUPTED:
                raise KeyboardInterrupt  # these rows do not keep the limits yet
            is_duplicate = np.ones(len(rows))
            is_duplicate[kept.selected] = 0
            constraints.append(sk.Knapsack(is_duplicate, 0, name="--apart"))
        function = self.scores.traded_against(self.function, rows, limits.shares(rows))
        return self._solve(sk.Problem(function, constraints), settings, options)

    def _in_rows(self, message: str) -> str:
        """The core counts elements from 0, and only those that take part."""
        numbers = self.points.rows + 1
        found = re.fullmatch(r"(initial .* at) element (\d+)", message)
        if found:
            return f"--{found[1]} row {numbers[int(found[2])]}"
        found = re.fullmatch(
            r"initial holds (\d+) and (\d+), a pair that '--apart' forbids", message
        )
        if found:
            first, second = numbers[[*map(int, found.groups())]]
            return f"--initial: rows {first} and {second} are nearer than --apart"
        return message

    def _unit(self, data: Data) -> str:
        if self.metric == "haversine":
            return "m"
        if self.metric not in ("euclidean", "manhattan"):
            return ""
        if self.standardized:
            return "standard deviations"
        units = {data.unit(column) for column in self.points.columns}
        return units.pop() if len(units) == 1 and "%" not in units else ""

    def _length(self, text: str | None, flag: str) -> float | None:
        """Read an option's distance, which may have the columns' unit, or one of length."""
        if text is None:
            return None
        length = re.fullmatch(r"(.*?)(km|mi|m)", text)
        if length and self.metric != "haversine" and length[2] != self.unit:
            raise sk.InputError(
                f"{flag} {text}: for latitude and longitude, add --metric haversine; "
                "otherwise give a plain number, in the units of the columns"
            )
        if length and self.metric == "haversine":
            return real_number(amount(length[1], flag), flag) * _METRES[length[2]]
        return real_number(amount(text, flag, self.unit), flag)
