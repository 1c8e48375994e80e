"""Give attrs classes and named tuples the signatures that their source does not spell out."""

import inspect
import pkgutil
from typing import Any

import attrs
import griffe


class GeneratedSignatures(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if "__init__" in cls.members or not cls.path.startswith("submodkit"):
            return
        loaded = pkgutil.resolve_name(cls.path)
        if attrs.has(loaded) or issubclass(loaded, tuple):
            given = map(_parameter, inspect.signature(loaded).parameters.values())
            parameters = griffe.Parameters(griffe.Parameter("self"), *given)
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(parameter: inspect.Parameter) -> griffe.Parameter:
    default = "..." if parameter.default is attrs.NOTHING else repr(parameter.default)
    return griffe.Parameter(
        parameter.name,
        kind=griffe.ParameterKind[parameter.kind.name.lower()],
        default=None if parameter.default is parameter.empty else default,
    )
