"""Print results, and write them without ever damaging an input or an earlier output."""

from __future__ import annotations

import csv
import io
import json
import os
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VECTOR_TYPES = (".csv", ".txt", ".npy", ".json")
PICTURE_TYPES = (".png", ".svg", ".pdf")


def check_target(name: str | None, types: Collection[str] | None, inputs: Sequence[str]) -> None:
    """Refuse, before the work starts, an output that could not or must not be written."""
    if name is None:
        return
    with _writing(name):
        path = Path(os.path.realpath(name))
        if path.exists() and not path.is_file():
            raise ValueError(f"{name}: cannot write it: it is not a regular file")
        if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in inputs):
            raise ValueError(f"{name}: cannot write it: it is also an input. Choose another name")
        if path.exists() and not os.access(path, os.W_OK):
            raise ValueError(f"{name}: cannot write it: it is read-only")
        if types is not None and _type(name) not in types:
            raise ValueError(f"{name}: cannot write it: its name must end in one of {', '.join(types)}")
        probe = _beside(path)
        probe.touch(exist_ok=False)
        probe.unlink()


def write_all(contents: Mapping[str, bytes]) -> None:
    """Write every file beside its target, and only then move them into place."""
    staged: dict[str, Path] = {}
    try:
        for name, data in contents.items():
            with _writing(name):
                staged[name] = _beside(Path(os.path.realpath(name)))
                with staged[name].open("xb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                if os.path.exists(name):
                    shutil.copymode(name, staged[name])
        for name, temporary in staged.items():
            with _writing(name):
                temporary.replace(os.path.realpath(name))
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def vector_file(name: str, values: np.ndarray, labels: Sequence[str] | None = None) -> bytes:
    """One value a line. A .csv has a header and a column of labels if there are labels."""
    if _type(name) == ".npy":
        buffer = io.BytesIO()
        np.save(buffer, values)
        return buffer.getvalue()
    if _type(name) == ".json":
        return f"{to_json(values)}\n".encode()
    cells = [repr(value).strip("()") for value in values.tolist()]
    if labels is None or _type(name) == ".txt":
        return "".join(f"{cell}\n" for cell in cells).encode()
    text = io.StringIO()
    rows = [("name", "x"), *zip(map(_inert, labels), cells, strict=True)]
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def picture_file(name: str, figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=_type(name)[1:], dpi=130)
    return buffer.getvalue()


def figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    return Figure(figsize=(width, height), layout="constrained")


def print_fields(fields: Mapping[str, object]) -> None:
    for name, value in fields.items():
        if value is None:
            continue
        if isinstance(value, bool):
            value = "yes" if value else "no"
        shown = (
            f"{value:.4g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value
        )
        print(f"{name.replace('_', ' '):<21}{shown}")


def to_json(value: object) -> str:
    """A complex array becomes {"re": ..., "im": ...}. JSON has no NaN or infinity, so those become null."""

    def plain(item: object) -> object:
        if isinstance(item, dict):
            return {name: plain(inner) for name, inner in item.items()}
        if not isinstance(item, float | np.ndarray | np.generic):
            return item
        if np.iscomplexobj(item):
            return {"re": plain(item.real), "im": plain(item.imag)}
        return np.where(np.isfinite(item), np.asarray(item, object), np.array(None)).tolist()

    return json.dumps(plain(value), allow_nan=False)


def printable(label: str) -> str:
    """A header's text with nothing in it that could move a terminal's cursor or start a new row."""
    return "".join(character if character.isprintable() else " " for character in label).strip()


def _inert(label: str) -> str:
    """A label that no spreadsheet takes for a formula, even one that splits cells at semicolons."""
    parts = printable(label).split(";")
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(tuple("=+-@＝＋－＠")) else part for part in parts
    )


def _type(name: str) -> str:
    return Path(name).suffix.lower()


def _beside(path: Path) -> Path:
    return path.with_name(f".qkaczmarz-{secrets.token_hex(8)}.tmp")


@contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"{name}: cannot write it: {error.strerror or error}") from None
