"""The errors and the warning that submodkit raises."""

import importlib
import inspect
import warnings
from collections.abc import Iterable
from types import ModuleType


class SubmodkitError(Exception):
    """The base class of every error that submodkit raises.

    Examples:
        >>> try:
        ...     sk.load_result("missing.json")
        ... except sk.SubmodkitError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(SubmodkitError, ValueError):
    """An argument, a file or a value that your function returned is wrong.

    The message names the cause and, where it can, the remedy. This error is also a `ValueError`.

    Examples:
        >>> try:
        ...     sk.Problem(fn.Modular([1, 2, 3]), sk.Knapsack([1, 1], 5))
        ... except sk.InputError as error:
        ...     print(error)
        knapsack has 2 costs, but the ground set has 3 elements
    """


class NoFeasibleSetError(InputError):
    """No set was found that meets the minimums within the limits."""


class PluginError(SubmodkitError):
    """Two plugins claim the same name, or a plugin's command is broken.

    The command `submodkit plugins` lists what is installed.

    Examples:
        >>> try:
        ...     sk.maximize(sk.Problem(fn.Modular([1, 2]), 1), "from-a-plugin")
        ... except sk.PluginError:
        ...     print("two plugins clash")
        ... except sk.InputError:
        ...     print("no plugin has this algorithm")
        no plugin has this algorithm
    """


class MissingExtraError(SubmodkitError, ImportError):
    """An optional dependency is not installed.

    The message gives the command that installs it. This error is also an `ImportError`.

    Examples:
        Save a plot if matplotlib is installed, and otherwise print the numbers.

        >>> curve = sk.curve(sk.Problem(fn.Modular([5, 3, 1])), [1, 2])
        >>> try:
        ...     curve.plot().savefig("curve.png")
        ... except sk.MissingExtraError:
        ...     print(curve)
    """


class SubmodkitWarning(UserWarning):
    """The category of submodkit's warnings: the call goes on, but you should check something.

    Examples:
        Turn the warnings into errors. Here a function is wrongly declared monotone.

        >>> import warnings
        >>> f = fn.FromCallable(lambda picks: -len(picks), 3, monotone=True, submodular=True)
        >>> with warnings.catch_warnings(action="error", category=sk.SubmodkitWarning):
        ...     try:
        ...         sk.maximize(sk.Problem(f, 2))
        ...     except sk.SubmodkitWarning as warning:
        ...         print(warning)
        the function is declared monotone, but ...
    """


def warn(message: str) -> None:
    """Issue a `SubmodkitWarning` at the nearest line outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "submodkit":
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, SubmodkitWarning, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return the tail of an error message: the nearest known name, and the choices."""
    import difflib

    choices = list(known)
    nearest = difflib.get_close_matches(name.lower()[:100], choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Known: {', '.join(choices) or 'none'}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or raise an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is needed here but cannot be imported ({error}). Install it with: "
            f'pip install "submodkit[{extra}]", or in a checkout pip install ".[{extra}]"'
        ) from error
