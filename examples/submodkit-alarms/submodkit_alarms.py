"""An example plugin: place sirens so that as many people as possible hear one."""

from typing import NamedTuple

import numpy as np

import submodkit as sk
from submodkit.extend import Domain, hookimpl, real_number
from submodkit.files import ScenarioFile


class Town(NamedTuple):
    hears: np.ndarray  # [site, place]
    people: np.ndarray
    prices: np.ndarray
    budget: float


class Alarms(Domain[Town]):
    name = "alarms"

    def load(self, file: ScenarioFile) -> Town:
        settings = file.section("", ["places", "range", "budget"])
        table = file.read_table(str(settings.get("places", "places.csv")))

        def column(name: str) -> np.ndarray:
            if (found := table.find(name)) is None:
                raise sk.InputError(f"{table.source}: the column {name!r} is missing")
            return table.numbers(found)

        points = np.column_stack([column("x"), column("y")])
        reach = real_number(settings.get("range", 300), f"{file.path}: range")
        budget = real_number(settings.get("budget", 10), f"{file.path}: budget")
        hears = np.linalg.norm(points[:, None] - points, axis=2) <= reach
        return Town(hears, column("people"), column("price"), budget)

    def problem(self, town: Town) -> sk.Problem:
        return sk.Problem(
            sk.functions.Coverage(town.hears, town.people),
            [sk.Knapsack(town.prices, town.budget, name="money")],
        )


@hookimpl
def submodkit_domains() -> list[Domain]:
    return [Alarms()]
