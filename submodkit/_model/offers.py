"""What a built-in function can offer beyond the public oracle. Every offer has a fallback."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol, Self

import attrs
import numpy as np

from submodkit._base.arrays import Floats, Indices, Mask
from submodkit._base.clock import Clock
from submodkit._model.family import Family


class Cut(NamedTuple):
    """f(T) ≤ constant + Σ slopes[T] for every set T."""

    constant: float
    slopes: Floats


@attrs.frozen(eq=False)
class Guide:
    """What a bound tells the search."""

    point: Floats  # the relaxation's fractional selection
    prices: list[Floats]  # for each family, the worth of each group's whole budget
    margins: Floats  # how far each element's worth exceeds its price
    hopeful: Mask  # no set with any other element beats the best so far


class Task(Protocol):
    """A run, as a function's own search and bound see it."""

    clock: Clock
    families: tuple[Family, ...]
    initial: tuple[Any, ...]
    certify: bool  # whether the user asked for a bound even where it is dear

    @property
    def rng(self) -> np.random.Generator: ...

    @property
    def selected(self) -> list[Any]: ...

    @property
    def proven(self) -> bool: ...

    def offer(self, selected: Iterable[Any]) -> bool: ...


class Envelope(ABC):
    """A linear upper bound that can be lowered step by step. Every step leaves it valid.

    It adds its work to the task's clock.

    Attributes:
        offset: A constant that its cuts leave out. Where the function has a loss it is the
            loss's ceiling, and the cuts bound −loss / unit without being drowned by it.
        rounding: The relative error of the cuts' terms.
        steps: How many steps it usually takes to settle.
    """

    offset: float = 0.0
    rounding: float = 1e-13
    steps: int = 300

    @abstractmethod
    def cut(self) -> Cut:
        """Return the present bound on f − `offset`."""

    @abstractmethod
    def step(self, choice: Floats, gap: float) -> None:
        """Move, so as to be lower at `choice`: the best fractional selection for the last cut.

        `gap` is positive: how far that cut, at `choice`, lies above the best answer known.
        """

    def drafts(self, margins: Floats) -> Iterator[Cut]:
        """Yield cheap cuts that may be too low, to move by before the next true one.

        `step` follows each. `margins` are as in `Guide`, for the last true cut, and −infinity
        for the elements that are ruled out. Later cuts need not hold for sets with those.
        """
        return iter(())

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        """Return a twin that goes on from here, with its step size made large again.

        Its cuts need hold only for sets within `allowed` that contain `forced`. The default
        shares the arrays, which suits an envelope whose steps replace them and never write to them.
        """
        return copy.copy(self)


class Flat(Envelope):
    """One cut, which cannot move."""

    steps = 1

    def __init__(self, cut: Cut) -> None:
        self._cut = cut

    def cut(self) -> Cut:
        return self._cut

    def step(self, choice: Floats, gap: float) -> None:
        """There is nowhere to go."""


class Search(ABC):
    """A way to improve the task's best answer. It keeps `initial` and every constraint.

    It adds its work to the task's clock, and calls `checkpoint` often.

    Attributes:
        sufficient: Whether the general search would add nothing under these constraints.
        allowance: The work that `auto` should spend after `start`, if not the usual.
    """

    sufficient: bool = True
    allowance: float | None = None

    def start(self, effort: float) -> None:
        """Offer a first answer, if the function `outgrows_greedy`."""
        raise NotImplementedError

    @abstractmethod
    def descend(self) -> None:
        """Make improving moves from the best answer until there is none, and offer the end."""

    @abstractmethod
    def explore(self, work: float, guide: Guide | None) -> bool:
        """Look further for about so much work. Return whether it is worth calling again."""


class Exhauster(Protocol):
    def __call__(
        self,
        task: Task,
        held: Indices,
        free: Indices,
        gains: Floats,
        room: int,
        floor: float,
        margin: float,
        work: float,
    ) -> bool:
        """Offer the best set of `held` and up to `room` of `free`, if it gains over `floor`.

        `gains` are those of `free`. Sets within `margin` of one that it offers may be passed over.
        Returns whether it finished within the work.
        """


class Offers:
    """The base offers nothing.

    Attributes:
        checked: Whether the function validated its data and runs no user code, so that its
            answers need no watching.
        outgrows_greedy: Whether a pass over all gains is so dear that `auto` must not make one.
            The function's own search then starts the answer, and only its envelope bounds it.
        swap_share: The cost of one entry of `swap_gains`, in gains.
        swap_row_cost: What each of its rows costs besides.
        loss_share: The cost of one entry of `losses`, in adds.
    """

    checked: bool = True
    outgrows_greedy: bool = False
    swap_share: float = 1.0
    swap_row_cost: float = 0.0
    loss_share: float = 1.0

    def search(self, task: Task) -> Search | None:
        """Return a tuned search, where it beats the general one."""
        return None

    def envelope(self, task: Task) -> Envelope | None:
        """Return a bound that starts near the task's best answer, if it beats `linear_bound`."""
        return None

    def exhauster(self) -> Exhauster | None:
        """Return a quick way to search all sets of a few more elements."""
        return None

    def least_size(self, families: tuple[Family, ...], initial: Indices) -> int:
        """Return how many elements an answer must have, for a function that falls as sets grow."""
        return 0

    def grain(self) -> float:
        """Return a number by whose multiples any two values differ, or 0. Bounds are rounded."""
        return 0.0

    def gains_in_order(self, selected: Indices) -> Floats | None:
        """Return what each element adds to those before it, if that is quicker than a state."""
        return None


class Unchecked(Offers):
    checked = False
    loss_share = 10.0


def grain_of(numbers: Floats) -> float:
    """Return the greatest common divisor of whole numbers whose sum is exact; else 0."""
    whole = np.abs(numbers).sum() < 2**50 and (numbers == np.floor(numbers)).all()
    return float(np.gcd.reduce(numbers.astype(np.int64))) if whole and len(numbers) else 0.0
