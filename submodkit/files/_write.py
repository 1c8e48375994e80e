"""Output files, which appear whole or not at all."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from submodkit._base.errors import InputError
from submodkit.files._text import FilePath, format_of, is_parquet

# The path, the draft and the real path of each file that waits for the others.
_DRAFTS: ContextVar[list[tuple[FilePath, Path, Path]]] = ContextVar("drafts")


def check_output(path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    r"""Check that a file can be written, before you start long work that ends by writing it.

    Args:
        path: The file that you intend to write.
        inputs: The files and folders that the work reads.

    Raises:
        InputError: The path is a folder, its folder does not exist, or you may not write there. It
            is also raised if the file would overwrite an input, or would become part of a folder of
            Parquet files that is an input.

    Cost:
        It makes a few calls to the file system for each input, and writes nothing.

    Examples:
        >>> from submodkit.files import check_output, write_file
        >>> write_file("data.csv", "x\n1\n")
        >>> check_output("picks.csv", inputs=["data.csv"])
        >>> check_output("data.csv", inputs=["data.csv"])
        Traceback (most recent call last):
        submodkit...InputError: data.csv: the output would overwrite an input; choose another name
    """
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: this is a folder; name a file")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist; create it first")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write there")
    real = target.resolve()
    for given in map(Path, inputs):
        if target.is_file() and given.exists() and target.samefile(given):
            raise InputError(f"{path}: the output would overwrite an input; choose another name")
        if given.is_dir() and given.resolve() in real.parents:
            inside = real.relative_to(given.resolve()).parts
            is_listed = not any(part.startswith(("_", ".")) for part in inside)
            if is_listed and (format_of(path) == "parquet" or is_parquet(path)):
                raise InputError(f"{path} would be part of the input {given}; write it elsewhere")


@contextlib.contextmanager
def write_together() -> Iterator[None]:
    """Write several files so that none of them appears until all have been written.

    Use it in a `with` statement. If an error occurs inside the block, none of the files appears.
    This applies to every function of this module that writes, and to
    `submodkit.extend.save_figure`. Output to a pipe or a device cannot be held back, and is written
    at once.

    Cost:
        Each file waits on disk under a temporary name, and is renamed at the end of the block.

    Examples:
        >>> from pathlib import Path
        >>> from submodkit.files import write_file, write_together
        >>> with write_together():
        ...     write_file("picks.txt", "1 4")
        ...     write_file("report.txt", "2 picks")
        ...     Path("picks.txt").exists()
        False
        >>> Path("picks.txt").exists()
        True
    """
    if _DRAFTS.get(None) is not None:
        yield
        return
    token = _DRAFTS.set([])
    drafts = _DRAFTS.get()
    try:
        yield
        for path, draft, target in drafts:
            with _writing(path):
                draft.replace(target)
    finally:
        _DRAFTS.reset(token)
        for _, draft, _ in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()


def write_file(path: FilePath, content: str | bytes) -> None:
    """Write text or bytes to a file, without ever leaving a half-written file.

    The content goes to a temporary file, which then replaces the target. If writing fails, an
    earlier file of the same name is unchanged.

    Args:
        path: The file to write. Its folder must exist.
        content: Bytes, or text, which is written as UTF-8.

    Raises:
        InputError: The file cannot be written.

    Cost:
        Time and memory are in proportion to the size of the content.

    Examples:
        >>> from pathlib import Path
        >>> from submodkit.files import write_file
        >>> write_file("note.txt", "3 picks")
        >>> Path("note.txt").read_text()
        '3 picks'
    """
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    with write_together(), _writing(path):
        if Path(path).exists() and not Path(path).is_file():  # a pipe or device is not replaced
            Path(path).write_bytes(data)
            return
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        _DRAFTS.get().append((path, draft, target))


@contextlib.contextmanager
def _writing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_json(path: FilePath, document: Mapping[str, Any]) -> None:
    """Write a mapping to a JSON file, in a layout that is easy to read and to compare.

    Each top-level key gets its own line, and so does each object in a list of objects. As with
    `write_file`, a failure leaves no half-written file.

    Args:
        path: The file to write.
        document: The mapping to write. Its numbers must be finite.

    Cost:
        Time and memory are in proportion to the size of the file.

    Examples:
        >>> from pathlib import Path
        >>> from submodkit.files import write_json
        >>> write_json("answer.json", {"value": 7.5, "picks": [1, 4]})
        >>> print(Path("answer.json").read_text())
        {
          "value": 7.5,
          "picks": [1, 4]
        }
    """

    def spell(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            whole = json.dumps(value, allow_nan=False)  # much faster than one call for each
            only_objects = all(isinstance(entry, dict) for entry in value)
            if only_objects and whole.count("{") == len(value):  # so every brace opens an entry
                return "[\n    " + whole[1:-1].replace("}, {", "},\n    {") + "\n  ]"
            return "[\n" + ",\n".join(f"    {spell(entry)}" for entry in value) + "\n  ]"
        return json.dumps(value, allow_nan=False)

    lines = [f"  {json.dumps(key)}: {spell(value)}" for key, value in document.items()]
    write_file(path, "{\n" + ",\n".join(lines) + "\n}\n")
