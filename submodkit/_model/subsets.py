"""The implicit ground set "a block plus any subset of its members", and oracles over it."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import checks
from submodkit._base.arrays import Floats, Indices, spans
from submodkit._base.errors import InputError
from submodkit._model.loss import Loss


class Subset(NamedTuple):
    """One element of `SubsetBlocks`: a block together with some of its members.

    Attributes:
        block: The number of the block.
        members: The chosen members, in ascending order.

    Examples:
        >>> sk.SubsetBlocks([[4, 7, 9]]).element((0, [9, 4]))
        Subset(block=0, members=(4, 9))
    """

    block: int
    members: tuple[int, ...]


class SubsetBlocks:
    """A ground set in which an element is a block together with any subset of its members.

    For example, a block can be a video that a base station may send, and its members the users in
    range. An element then says "send this video to these users". A block with m members stands for
    2ᵐ − 1 elements, since the subset may not be empty. The elements are never listed, so a block
    may have thousands of members. A function on this ground set is a `SubsetFunction`.

    Args:
        members: Lists of member numbers.
        lists: For each block, the index of its list in `members`, so that blocks can share a list.
            By default block i has list i.

    Cost:
        It sorts each list once. Its memory is linear in the number of blocks plus the total length
        of the lists.

    Examples:
        >>> ground = sk.SubsetBlocks([[0, 1, 2], [2, 3]], lists=[0, 0, 1])
        >>> len(ground), ground.sizes.tolist(), ground.members(2).tolist()
        (3, [3, 3, 2], [2, 3])
    """

    def __init__(self, members: Sequence[ArrayLike], lists: ArrayLike | None = None) -> None:
        top = np.iinfo(np.intp).max
        rows = [np.unique(checks.indices(row, "members", top)) for row in members]
        lengths = np.array([len(row) for row in rows], np.intp)
        which = np.arange(len(rows)) if lists is None else lists
        which = checks.indices(which, "lists", len(rows))
        self._members = np.concatenate([np.empty(0, np.intp), *rows])
        self._members.flags.writeable = False
        self._starts: Indices = (np.cumsum(lengths) - lengths)[which]
        self.sizes: Indices = lengths[which]
        """The number of members of each block."""

    def __len__(self) -> int:
        return len(self.sizes)

    def members(self, block: int) -> Indices:
        """Return the members of a block, in ascending order."""
        start = self._starts[block]
        return self._members[start : start + self.sizes[block]]

    def pairs(self, blocks: Indices) -> tuple[Indices, Indices]:
        """Return every (block, member) pair of some blocks, as two aligned arrays."""
        sizes = self.sizes[blocks]
        return np.repeat(blocks, sizes), self._members[spans(self._starts[blocks], sizes)]

    def element(self, candidate: Any) -> Subset:
        """Check that a (block, members) pair is an element, and return it as a `Subset`."""
        try:
            block, members = candidate
            chosen = set(members)
        except (TypeError, ValueError):
            raise InputError(f"expected a Subset(block, members), got {candidate!r}") from None
        if checks.whole_number(block, "a block") >= len(self):
            raise InputError(f"block {block} is outside the range 0 to {len(self) - 1}")
        if not chosen or not chosen.issubset(self.members(int(block)).tolist()):
            raise InputError(f"{candidate!r} is not a non-empty subset of its block's members")
        return Subset(int(block), tuple(sorted(map(int, chosen))))


def checked_subsets(ground: SubsetBlocks, selected: Iterable[Any]) -> list[Subset]:
    """Check many elements at once where they are in good form, and else one by one."""
    given = list(selected)
    if len(given) > 50 and all(type(e) is Subset and type(e.members) is tuple for e in given):
        blocks = [element.block for element in given]
        flat = [*itertools.chain.from_iterable(element.members for element in given)]
        sizes = np.array([len(element.members) for element in given])
        if (
            {*map(type, blocks), *map(type, flat)} == {int}
            and sizes.all()
            and _holds(ground, np.array(blocks), sizes, np.array(flat))
        ):
            return given
    return [ground.element(element) for element in given]


def _holds(ground: SubsetBlocks, blocks: Indices, sizes: Indices, members: Indices) -> bool:
    """Whether each block's run of `members` ascends, and has only members of that block."""
    top = int(members.max()) + 1
    if min(blocks.min(), members.min()) < 0 or blocks.max() >= len(ground) or top > 2**31:
        return False
    runs = np.repeat(np.arange(len(blocks)), sizes)
    if (np.diff(runs * top + members) <= 0).any():
        return False
    owners, known = ground.pairs(np.unique(blocks))
    keys = (owners * top + known)[known < top]
    asked = blocks[runs] * top + members
    return bool((np.append(keys, -1)[keys.searchsorted(asked)] == asked).all())


class SubsetState(ABC):
    """The state of a `SubsetFunction`: a growing set of (block, member) pairs.

    A subclass writes `gains` and `add`.

    Examples:
        In this state, a member gains 1 the first time that any block serves it.

        >>> class Served(sk.SubsetState):
        ...     def __init__(self):
        ...         self.waiting = np.ones(4)
        ...     def gains(self, blocks, members):
        ...         return self.waiting[members]
        ...     def add(self, block, members):
        ...         self.waiting[members] = 0
        >>> state = Served()
        >>> state.add(0, np.array([1, 2]))
        >>> state.gains(np.array([1, 1]), np.array([2, 3])).tolist()
        [0.0, 1.0]
    """

    @abstractmethod
    def gains(self, blocks: Indices, members: Indices) -> Floats:
        """Return the gain of each pair `(blocks[i], members[i])`. A pair in the set gains 0."""

    @abstractmethod
    def add(self, block: int, members: Indices) -> None:
        """Add a block with some of its members."""


class SubsetFunction(ABC):
    """The base class of objectives whose ground set is a `SubsetBlocks`.

    The gain of an element must be the sum of the gains of its (block, member) pairs. Greedy can
    then find the best of a block's exponentially many subsets exactly: the best subset of any size
    consists of the members with the highest gains. The value must depend only on which pairs were
    added, and must be 0 for the empty set.

    A subclass sets `ground`, declares `monotone` and `submodular`, and writes `start`.

    Attributes:
        ground: The ground set.
        monotone: As for `SetFunction`.
        submodular: As for `SetFunction`.
        rounding: As for `SetFunction`.
        loss: As for `SetFunction`.

    Cost:
        Finding the best subset of a block with m members takes m gains and O(m log m) time.

    Examples:
        This function counts the members that are served.

        >>> class Served(sk.SubsetState):
        ...     def __init__(self):
        ...         self.waiting = np.ones(4)
        ...     def gains(self, blocks, members):
        ...         return self.waiting[members]
        ...     def add(self, block, members):
        ...         self.waiting[members] = 0
        >>> class Audience(sk.SubsetFunction):
        ...     monotone = submodular = True
        ...     ground = sk.SubsetBlocks([[0, 1, 2], [2, 3]])
        ...     def start(self):
        ...         return Served()
        >>> sk.maximize(sk.Problem(Audience(), 2), "uc").selected
        [Subset(block=0, members=(0, 1, 2)), Subset(block=1, members=(3,))]
    """

    ground: SubsetBlocks
    monotone: bool = False
    submodular: bool = False
    rounding: float = 1e-12
    loss: Loss | None = None

    @abstractmethod
    def start(self) -> SubsetState:
        """Return a new state for the empty set."""

    def value(self, selected: Sequence[Subset]) -> float:
        """Return the value of some elements. The default adds up their gains."""
        state = self.start()
        total = 0.0
        for block, chosen in selected:
            members = np.array(chosen, np.intp)
            total += float(np.sum(state.gains(np.full(len(members), block), members)))
            state.add(block, members)
        return total

    def gains_in_order(self, selected: Sequence[Subset]) -> Floats | None:
        """Return what each element adds to those before it, or `None` to let a state compute that.

        Override it only if you have a faster way than adding the elements one by one.
        """
        return None

    def __call__(self, selected: Iterable[Subset]) -> float:
        """Check the elements, then return their value."""
        return float(self.value(checked_subsets(self.ground, selected)))
