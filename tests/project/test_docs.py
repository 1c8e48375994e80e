"""Run the examples of the README and the manual, each page in order in a scratch folder.

`python` and `sh` blocks run. A block titled with a file name is saved as that file, and one
titled Output must equal what the block before it printed. `console` blocks install, need a
cluster or run benchmarks; `make check-install` and other tests cover those.
"""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```$', re.M | re.S)


def blocks_of(page):
    return tuple(b for b in BLOCK.findall(page.read_text("utf-8")) if b[0] != "console")


# The README and the front page share their examples, which then run once.
UNLIKE = {
    blocks_of(page): page for page in [*sorted(ROOT.glob("docs/**/*.md")), ROOT / "README.md"]
}
PAGES = [page for blocks, page in UNLIKE.items() if {b[0] for b in blocks} & {"python", "sh"}]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples(page, cli, capsys):
    matplotlib.use("agg")
    namespace, printed = {"__name__": "__main__"}, None
    for language, title, body in blocks_of(page):
        if included := re.fullmatch(r'--8<-- "(.*)"\n', body):
            body = (ROOT / included[1]).read_text("utf-8")
        if title == "Output":
            assert printed == body
        elif language == "python":
            exec(body, namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in body.splitlines():
                command, _, target = line.partition(" > ")
                program, *arguments = shlex.split(command, comments=True)
                outcome = cli(*arguments)
                assert (program, outcome.status) == ("submodkit", 0), outcome.err
                if target:
                    Path(target).write_text(outcome.out)
        elif title:
            Path(title).write_text(body)
