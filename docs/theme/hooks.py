"""Build steps: MathML formulas, which need no script; commands' help; the reference's overview."""

import contextlib
import functools
import html
import io
import os
import re
from collections.abc import Iterator
from typing import Any
from unittest import mock

import griffe
from latex2mathml.converter import convert

from submodkit._cli.main import main

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def help_text(match: re.Match[str]) -> str:
        with (
            mock.patch.dict(os.environ, COLUMNS="84", NO_COLOR="1"),
            contextlib.redirect_stdout(io.StringIO()) as text,
            contextlib.suppress(SystemExit),
        ):
            main([*match[1].split(), "--help"])
        return f"```text\n{text.getvalue()}```"

    if "<!-- overview -->" in markdown:
        markdown = markdown.replace("<!-- overview -->", "\n".join(_overview(page.parent.children)))
    return re.sub(r"<!-- help:(.*?) -->", help_text, markdown)


def _overview(pages: list[Any]) -> Iterator[str]:
    """Yield a table for each heading of the pages, with the first line of each name's docstring."""
    for page in (page for page in pages if page.is_page):
        sections = page.file.content_string.split("\n## ")[1:]
        if any("\n::: " in section for section in sections):
            yield f"\n## [{page.title}]({page.file.name}.md)"
        for section in sections:
            if paths := re.findall(r"^::: (\S+)", section, re.M):
                yield f"\n### {section.splitlines()[0]}\n\n| Name | Purpose |\n|---|---|"
            for path in paths:
                yield f"| [`{path.rpartition('.')[2]}`][{path}] | {_summary(path)} |"


def _summary(path: str) -> str:
    package, _, name = path.partition(".")
    return _package(package)[name].docstring.lines[0]


@functools.cache
def _package(name: str) -> Any:
    return griffe.load(name, search_paths=[".", "plugins"])


def on_page_content(content: str, **_: Any) -> str:
    def mathml(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        formula = convert(html.unescape(match[2]), display=display)
        return f'<{match[1]} class="formula">{formula}</{match[1]}>'

    return _FORMULA.sub(mathml, content)
