"""The one type that every algorithm returns."""

import enum
import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import numpy as np

from submodkit._base import tolerances
from submodkit._model.problem import Problem, blocks_and_sizes, families_of

_PICKS_SHOWN = 10
_PICKS_IN_REPR = 100
_LIMITS_SHOWN = 3
_LONGEST_LABEL = 40


class StopReason(enum.StrEnum):
    """The reason why an algorithm stopped.

    Each member equals its name in lower case, so you can compare it with a string.

    Examples:
        >>> result = sk.maximize(sk.Problem(fn.Modular([3, 2, 1]), 2), "uc")
        >>> result.stop_reason is sk.StopReason.BUDGET, result.stop_reason == "budget"
        (True, True)
    """

    BUDGET = "budget"
    """No other element fits."""
    NO_GAIN = "no_gain"
    """Some elements still fit, but none of them raises the value."""
    EXHAUSTED = "exhausted"
    """No element is left to look at."""
    EFFORT = "effort"
    """The search has spent its fixed effort."""
    OPTIMAL = "optimal"
    """The answer is proven optimal: it agrees with its bound to a relative 10⁻⁸."""
    TIME_LIMIT = "time_limit"
    """The time limit passed."""
    EVALUATION_LIMIT = "evaluation_limit"
    """The next step would have exceeded `max_evaluations`."""
    CALLBACK = "callback"
    """The callback returned `True`."""
    INTERRUPTED = "interrupted"
    """Ctrl-C was pressed."""
    ERROR = "error"
    """Your function raised an exception, and this result is that exception's `partial_result`."""


@attrs.frozen
class Usage:
    """How much of one constraint's budget an answer uses.

    Attributes:
        used: The total cost of the picks in each group. A constraint without groups has one entry.
        budget: The budget of each group.
        groups: The label of each group, or `None` if the constraint has no groups.

    Examples:
        >>> money = sk.Knapsack([4, 3, 5], 8, name="money")
        >>> result = sk.maximize(sk.Problem(fn.Modular([5, 4, 1]), money))
        >>> result.usage["money"]
        Usage(used=(7.0,), budget=(8.0,), groups=None)
    """

    used: tuple[float, ...]
    budget: tuple[float, ...]
    groups: tuple[Hashable, ...] | None


@attrs.frozen
class Step:
    """One moment of a run: a method started, or the answer or its bound improved.

    A `callback` gets each step as it happens, and `Result.trace` lists the steps afterwards.

    Attributes:
        seconds: The time since the call began.
        evaluations: The evaluations so far, counted as in `Result.evaluations`.
        method: The name of the method that was running, as in the manual's list of methods.
        value: The value of the best answer so far, or `None` while it is not known.
        upper_bound: The lowest upper bound so far, or `None`.
        loss: The loss of the best answer so far, if the function or the call has a loss.
        loss_lower_bound: The highest lower bound on the loss so far, or `None`.

    Examples:
        >>> steps = []
        >>> problem = sk.Problem(fn.Modular([3, 2, 1]), 2)
        >>> result = sk.maximize(problem, "uc", callback=steps.append)
        >>> steps[-1].method, steps[-1].value
        ('uc', 5.0)
    """

    seconds: float
    evaluations: int
    method: str
    value: float | None
    upper_bound: float | None
    loss: float | None
    loss_lower_bound: float | None

    def __str__(self) -> str:
        kind, found, bound = ("value", self.value, self.upper_bound)
        if self.loss is not None:
            kind, found, bound = ("loss", self.loss, self.loss_lower_bound)
        known = [(kind, found), ("bound", bound)]
        figures = [f"{name} {number:.6g}" for name, number in known if number is not None]
        return ", ".join([f"{self.seconds:.2f} s: {self.method}", *figures])


@attrs.frozen(kw_only=True)
class Result:
    """An answer: the picks, their value, and how close to optimal they are proven to be.

    Every solving function returns this type. Printing it gives a short summary.

    Attributes:
        selected: The elements in the order in which they were picked, with `initial` first. They
            are indices, or `Subset` objects if the ground set is a `SubsetBlocks`. This is a list,
            so `X[result.selected]` takes the picked rows of an array.
        gains: What each element added to the value of the elements before it.
        value: The value of the function on `selected`.
        upper_bound: No feasible set that contains `initial` has a higher value. If some clients are
            `unreached`, this applies to the sets that reach as many clients. It is `None` if no
            bound was asked for, or if the function supports none.
        guarantee: The share of the optimum that this algorithm is proven to reach on every problem
            with such constraints, or `None`.
        usage: The `Usage` of each constraint, by name. A repeated name gets a suffix, as in
            `knapsack_2`.
        evaluations: The number of marginal gains that were computed or, for a `FromCallable`, of
            calls that were made.
        seconds: The wall-clock time of the call.
        stop_reason: Why the algorithm stopped.
        algorithm: The name of the algorithm.
        labels: The labels of `selected`. They exist if the problem has labels, or if its function
            was built on pandas data with an index other than 0, 1, 2 and so on.
        loss: The quantity to make small, such as a distance, in your own units. It is `None` unless
            the function declares a loss, or the result comes from `cover` or `minimize`.
        loss_lower_bound: No feasible set that contains `initial` has a lower loss. It is `None` if
            there is no loss or no bound.
        loss_name: What the loss measures, such as `"mean distance"`.
        efficiency_name: The usual name of `loss_lower_bound / loss`, such as `"D-efficiency"`.
        unreached: The number of clients that no pick can reach, if a matrix of distances marks some
            pairs as unreachable. If there are such clients, the loss is infinite and has no bound.
        assumption: A condition on which the bound and the guarantee depend, and which could only be
            spot-checked. It is `None` if there is no such condition.
        standard_error: For a noisy function, the standard error of `value`. The value is then the
            mean of fresh calls, and `gains` are rough estimates.
        initial_size: How many elements of `selected` came from `initial`. The bound compares
            the answer only with sets that contain them.
        trace: The history of the run, as at most a few hundred `Step` objects. The last one
            describes this result. The operator `==` ignores `trace` and `seconds`.

    Examples:
        >>> f = fn.Coverage([{0, 1, 2}, {2, 3}, {3, 4}])
        >>> result = sk.maximize(sk.Problem(f, 2, labels=["a", "b", "c"]))
        >>> result.selected, result.labels, result.gains
        ([0, 2], ['a', 'c'], [3.0, 2.0])
        >>> result.value, result.certificate
        (5.0, 'proven optimal')
    """

    selected: list[Any] = attrs.field(repr=lambda picks: _listed(picks))
    gains: list[float] = attrs.field(repr=False)
    value: float
    upper_bound: float | None
    guarantee: float | None
    usage: Mapping[str, Usage] = attrs.field(repr=False)
    evaluations: int
    seconds: float = attrs.field(eq=False)
    stop_reason: StopReason
    algorithm: str
    labels: list[Any] | None = attrs.field(default=None, repr=False)
    loss: float | None = None
    loss_lower_bound: float | None = None
    loss_name: str = attrs.field(default="loss", repr=False)
    efficiency_name: str | None = attrs.field(default=None, repr=False)
    unreached: int = attrs.field(default=0, repr=False)
    assumption: str | None = attrs.field(default=None, repr=False)
    standard_error: float | None = attrs.field(default=None, repr=False)
    initial_size: int = attrs.field(default=0, repr=False)
    trace: tuple[Step, ...] = attrs.field(default=(), repr=False, eq=False)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle of any release. A field that the pickle lacks takes its default."""
        known = state.keys() & attrs.fields_dict(Result)
        Result.__init__(self, **{name: state[name] for name in known})

    def __str__(self) -> str:
        summary = self._summary()
        width = max(len(title) for title, _ in summary)
        return "\n".join(f"{title:<{width}}  {text}" for title, text in summary)

    def _repr_html_(self) -> str:
        """A notebook shows this. The classes keep MathJax from reading a label's `$`."""
        import html

        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(title)}</th><td {left}>{html.escape(text)}</td></tr>"
            for title, text in self._summary()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'

    def _summary(self) -> list[tuple[str, str]]:
        picks = self.selected if self.labels is None else self.labels
        listed = _some([*map(_one_line, picks[:_PICKS_SHOWN])], len(picks))
        lines = [("Selected", f"{len(picks):,}: {listed}" if picks else "nothing")]
        if self.loss is None:
            lines.append(("Value", f"{self.value:.6g}"))
        else:
            lines.append(("Loss", f"{self.loss:.6g} ({_one_line(self.loss_name)})"))
        lines.append(("Quality", self.certificate))
        if self.usage:
            shown = itertools.islice(self.usage.items(), _LIMITS_SHOWN)
            uses = [f"{_one_line(name)} {_use(usage)}" for name, usage in shown]
            lines.append(("Limits", _some(uses, len(self.usage))))
        how = f"with {self.algorithm} (stop reason: {self.stop_reason})"
        lines.append(("Time", f"{self.seconds:.2f} s {how}"))
        return lines

    @property
    def ratio(self) -> float | None:
        """The share of the optimum that this answer is proven to reach: `value / upper_bound`.

        It is 1 if the two are equal. Otherwise it is `None` if there is no bound, or if the value
        is negative.
        """
        if self.upper_bound is None:
            return None
        if self.value == self.upper_bound:
            return 1.0
        return self.value / self.upper_bound if self.value >= 0 else None

    @property
    def certificate(self) -> str:
        """How close to optimal the answer is proven to be, in words."""
        if self.standard_error is not None:
            error = _rounded(self.standard_error, 2)
            return f"a noisy value with a standard error of {error}; no bound on the optimum"
        if self.unreached and self.stop_reason is not StopReason.OPTIMAL:
            return out_of_reach(self.unreached)
        proof = self._proof_of_value() if self.loss is None else self._proof_of_loss(self.loss)
        if proof is None:
            known = "" if self.loss is None else f"{self.loss_name} {_rounded(self.loss, 4)}; "
            return f"{known}no bound on the optimum was computed"
        if self.unreached:
            proof = f"{out_of_reach(self.unreached)}; {proof}"
        if self.initial_size:
            proof += ", given `initial`"
        return proof if self.assumption is None else f"{proof}, if {self.assumption}"

    def _proof_of_value(self) -> str | None:
        if (
            self.stop_reason is StopReason.OPTIMAL
            or (self.ratio or 0) >= 1 - tolerances.OPTIMALITY_GAP
        ):
            return "proven optimal"
        if self.ratio is not None:
            return f"proven to reach at least {_percent(self.ratio)} of the optimum"
        if self.upper_bound is not None:
            return f"the optimum is at most {_rounded(self.upper_bound, 6, 'ROUND_CEILING')}"
        if self.guarantee is not None:
            return f"guaranteed to reach at least {_percent(self.guarantee)} of the optimum"
        return None

    def _proof_of_loss(self, loss: float) -> str | None:
        bound = self.loss_lower_bound
        if self.stop_reason is StopReason.OPTIMAL:
            return "proven optimal"
        if bound is None:
            return None
        if bound >= loss * (1 - math.copysign(tolerances.OPTIMALITY_GAP, loss)):
            return "proven optimal"
        if self.efficiency_name is not None:
            return f"proven {self.efficiency_name} of at least {_percent(bound / loss)}"
        digits = 4  # or as many as tell the two apart
        while _rounded(bound, digits, "ROUND_FLOOR") == _rounded(loss, digits):
            digits += 1
        floor = _rounded(bound, digits, "ROUND_FLOOR")
        return f"{self.loss_name} {_rounded(loss, digits)}; none is below {floor}"


def _listed(picks: list[Any]) -> str:
    return f"[{_some([*map(repr, picks[:_PICKS_IN_REPR])], len(picks))}]"


def _some(shown: list[str], count: int) -> str:
    hidden = count - len(shown)
    return ", ".join(shown) + (f" and {hidden:,} more" if hidden else "")


def _one_line(label: Any) -> str:
    """Return a user's text short, and with escapes for line breaks and other control codes."""
    text = str(label)
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 3] + "..."
    return text if text.isprintable() else repr(text)


def _use(usage: Usage) -> str:
    """Say how much of a constraint is used, with its fullest groups first."""
    amounts = [
        f"{used:.10g}" + (f" of {budget:.10g}" if budget < math.inf else "")
        for used, budget in zip(usage.used, usage.budget, strict=True)
    ]
    if usage.groups is None:
        return ", ".join(amounts)
    # A single further group takes no more room than "and 1 more".
    count = len(amounts) if len(amounts) == _LIMITS_SHOWN + 1 else _LIMITS_SHOWN
    fullest = np.argsort(np.negative(usage.used), kind="stable")[:count]
    shown = [f"{_one_line(usage.groups[group])} {amounts[group]}" for group in fullest]
    return f"({_some(shown, len(amounts))})"


def out_of_reach(count: int) -> str:
    return f"{count:,} {'client is' if count == 1 else 'clients are'} out of reach of every pick"


def _rounded(number: float, digits: int, way: str = "ROUND_HALF_EVEN") -> str:
    """A bound is rounded outwards, so that it stays true."""
    import decimal

    if not math.isfinite(number):
        return str(number)
    short = float(decimal.Context(digits, way).create_decimal(repr(float(number))))
    return f"{short:.{max(digits, 9)}g}"


def _percent(share: float) -> str:
    return f"{np.floor(share * 10_000) / 100:.2f}%"  # rounded down, so that it stays true


def usage_of(problem: Problem, selected: list[Any]) -> dict[str, Usage]:
    blocks, sizes = blocks_and_sizes(selected)
    usage: dict[str, Usage] = {}
    for family in families_of(problem):
        if family.partial or family.excludes:  # it has no budget
            continue
        name = family.name
        repeat = 1
        while name in usage:
            repeat += 1
            name = f"{family.name}_{repeat}"
        used = family.used(blocks, sizes)
        usage[name] = Usage(tuple(used.tolist()), tuple(family.budgets.tolist()), family.labels)
    return usage
