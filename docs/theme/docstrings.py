"""Prepare docstrings and signatures for the reference."""

import importlib
import inspect
import pkgutil
import re
import textwrap
from typing import Any

import attrs
import griffe

_LINKED_MODULES = ("", ".functions", ".extend", ".files", ".testing")
# Other lower-case names, such as `cover` and `rank`, are also the names of arguments.
_LINKS = {
    name: f"submodkit{module}.{name}"
    for module in _LINKED_MODULES
    for name in importlib.import_module(f"submodkit{module}").__all__
    if name[0].isupper() or "_" in name.strip("_") or name in ("maximize", "hookimpl")
}


class ReadableDocstrings(griffe.Extension):
    """Link the public names in a docstring, and set `Cost:` like the other sections."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        def link(match: re.Match[str]) -> str:
            linked = match[1] in _LINKS and match[1] not in obj.path.split(".")
            return f"[{match[0]}][{_LINKS[match[1]]}]" if linked else match[0]

        def cost(match: re.Match[str]) -> str:
            return f"**Cost:**\n\n{textwrap.dedent(match[1])}"

        if obj.docstring is not None:
            text = re.sub(r"(?<!\[)`(\w+)`", link, obj.docstring.value)
            obj.docstring.value = re.sub(r"^Cost:\n((?: .*\n?|\n)+)", cost, text, flags=re.M)


class GeneratedSignatures(griffe.Extension):
    """Give attrs classes and named tuples the signatures that their source does not spell out."""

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
