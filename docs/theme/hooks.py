"""Build steps: formulas become MathML, which needs no script, and commands print their help."""

import contextlib
import html
import importlib
import io
import logging
import os
import re
from typing import Any
from unittest import mock

from latex2mathml.converter import convert

from submodkit._cli.main import main

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_markdown(markdown: str, **_: Any) -> str:
    def help_text(match: re.Match[str]) -> str:
        with (
            mock.patch.dict(os.environ, COLUMNS="84", NO_COLOR="1"),
            contextlib.redirect_stdout(io.StringIO()) as text,
            contextlib.suppress(SystemExit),
        ):
            main([*match[1].split(), "--help"])
        return f"```text\n{text.getvalue()}```"

    return re.sub(r"<!-- help:(.*?) -->", help_text, markdown)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    if page.title.startswith("submodkit") and page.url.startswith("reference/"):
        _require_public_names(page.title, content)

    def mathml(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        formula = convert(html.unescape(match[2]), display=display)
        return f'<{match[1]} class="formula">{formula}</{match[1]}>'

    return _FORMULA.sub(mathml, content)


def _require_public_names(module: str, content: str) -> None:
    """A warning fails the strict build."""
    for name in importlib.import_module(module).__all__:
        if name not in ("__version__", "functions") and f'id="{module}.{name}"' not in content:
            logging.getLogger("mkdocs.hooks").warning("the reference lacks %s.%s", module, name)
