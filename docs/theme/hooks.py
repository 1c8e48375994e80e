"""Build steps: formulas become MathML, which needs no script, and commands print their help."""

import contextlib
import html
import io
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


def on_page_content(content: str, **_: Any) -> str:
    def mathml(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        formula = convert(html.unescape(match[2]), display=display)
        return f'<{match[1]} class="formula">{formula}</{match[1]}>'

    return _FORMULA.sub(mathml, content)
