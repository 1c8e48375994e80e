"""A hash of code and data that is the same in every process, and changes when they do."""

import contextlib
import enum
import functools
import hashlib
import pickle
import sys
from collections.abc import Iterator, Mapping, Set
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "llvmlite", "attr", "attrs"}
_PLAIN = (type(None), int, float, complex, str, bytes, range, enum.Enum, np.generic, np.dtype)
_PROTOCOL = 4


def fingerprint(thing: Any) -> str:
    """Hash a value. A function counts with the helpers and constants that it refers to."""
    digest = hashlib.sha256()
    for word in _words(thing, {}):
        digest.update(word.encode(errors="backslashreplace") + b"\0")
    return digest.hexdigest()


def _words(thing: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(thing, _PLAIN):
        yield repr(thing)
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield f"{thing.dtype} {thing.shape} {hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif isinstance(thing, Set):
        yield str(sorted(map(fingerprint, thing)))
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    elif id(thing) in seen:
        yield f"again {list(seen).index(id(thing))}"
    else:
        if not isinstance(thing, tuple):  # whether equal tuples are one object is an accident
            seen[id(thing)] = thing
        parts = _parts(thing)
        yield f"{type(thing).__qualname__} {len(parts)}"
        for part in parts:
            yield from _words(part, seen)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, tuple | list):
        return [*thing, *getattr(thing, "_fields", ())]
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, FunctionType | type):
        name = [thing.__module__, thing.__qualname__]
        if _is_library(thing.__module__):
            return name
        return [*name, *(_of_class(thing) if isinstance(thing, type) else _of_function(thing))]
    if hasattr(thing, "__wrapped__"):  # such as numba's functions
        return [thing.__wrapped__, getattr(thing, "targetoptions", None)]
    with contextlib.suppress(TypeError, AttributeError, pickle.PicklingError):
        recipe = thing.__reduce_ex__(_PROTOCOL)
        if isinstance(recipe, str):
            return [recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]
    return [type(thing), getattr(thing, "__name__", None)]


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _of_class(kind: type) -> list[Any]:
    """Only a class's own methods count, without all that they call in turn."""
    members = ((name, getattr(member, "__code__", None)) for name, member in vars(kind).items())
    return [kind.__bases__, [member for member in members if member[1] and member[0][:2] != "__"]]


def _of_function(function: FunctionType) -> list[Any]:
    names = list(dict.fromkeys(_names_in(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is not assigned yet
            used.append(cell.cell_contents)
    opened = set()
    for module in used:  # which grows, so that `package.module.helper` is found too
        ours = isinstance(module, ModuleType) and not _is_library(module.__name__)
        if ours and module.__name__ not in opened:
            opened.add(module.__name__)
            used.extend(vars(module)[name] for name in names if name in vars(module))
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
