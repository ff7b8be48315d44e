"""JSON: named arrays, one array, a list of records, or an object of columns."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ._arrays import checked, from_named
from ._numbers import clean
from ._records import record, tabulate
from ._table import Dialect, Table, Unreadable, check_unpacked, quoted

_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{]|\[[-+.,\deE\s]*\]\s*$)')
_TOO_DEEP = "it is nested too deeply: a matrix is a list of rows, and a row is a list of numbers or a record"


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def read_json(text: str, dialect: Dialect) -> Table:
    try:
        content = json.loads(text, object_pairs_hook=_object)
    except RecursionError:
        raise Unreadable(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        raise Unreadable(f"its JSON is truncated or damaged ({error.msg})", error.lineno) from None
    if isinstance(content, list):
        if content and all(isinstance(row, dict) for row in content):
            return _from_records(content, dialect)
        return Table(checked(_array("the array", content)))
    named = {name: own for name, own in content.items() if isinstance(own, list) or _is_complex(own)}
    is_flat = all(
        isinstance(own, list) and not any(isinstance(cell, list | dict) for cell in own)
        for own in named.values()
    )
    if is_flat and len(named) == len(content) > 1 and "A" not in named:
        if len({len(own) for own in named.values()}) > 1:
            raise Unreadable("it is ragged: its columns must all have the same length")
        return _from_records(
            [dict(zip(named, row, strict=True)) for row in zip(*named.values(), strict=True)], dialect
        )
    if (
        len(named) == 1
        and isinstance(rows := next(iter(named.values())), list)
        and rows
        and all(isinstance(row, dict) for row in rows)
    ):
        return _from_records(rows, dialect)
    wanted = [name for name in ("A", "b") if name in named] if {"A", "b"} <= set(named) else named
    arrays = {name: _array(quoted(name), named[name]) for name in wanted}
    return from_named({name: own.shape for name, own in arrays.items()}, lambda name: checked(arrays[name]))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise Unreadable("an object has the same name twice: rename one")
    return found


def _is_complex(content: object) -> bool:
    """As the command line writes such an array."""
    return (
        isinstance(content, dict)
        and set(content) == {"re", "im"}
        and all(isinstance(own, list) for own in content.values())
    )


def _array(name: str, content: Any) -> np.ndarray:
    if _is_complex(content):
        real, imaginary = (_array(name, content[part]) for part in ("re", "im"))
        if real.shape != imaginary.shape:
            raise Unreadable(f"{name} is ragged: its real and imaginary parts must have the same shape")
        return real + 1j * imaginary
    rows = content if content and isinstance(content[0], list) else [content]
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(rows[0]):
            raise Unreadable(
                f"{name} is ragged: row {number} must be a list of {len(rows[0])} numbers, as the first is"
            )
        for cell in row:
            if isinstance(cell, list | dict):
                raise Unreadable(_TOO_DEEP)
            if type(cell) not in (int, float):
                raise Unreadable(
                    f"{name} holds {quoted(json.dumps(cell))}, which is not a number: correct it"
                )
    return np.array(content, float)


def _from_records(rows: list[dict[str, Any]], dialect: Dialect) -> Table:
    """A name that a record lacks is a missing cell. Messages count the records in place of the lines."""
    names = tuple(dict.fromkeys(name for row in rows for name in row))
    check_unpacked(2 * len(names) * len(rows))
    if any(isinstance(cell, list | dict) for row in rows for cell in row.values()):
        raise Unreadable(_TOO_DEEP)
    # Stand-ins for the names, which may look like numbers.
    records = [record(0, [f"name{k}" for k in range(len(names))])]
    for number, row in enumerate(rows, 1):
        records.append(
            record(number, ["" if (cell := row.get(name)) is None else clean(str(cell)) for name in names])
        )
    try:
        table = tabulate(
            [own for own in records if own.cells], replace(dialect, decimal=dialect.decimal or ".")
        )
    except Unreadable as error:
        raise Unreadable(
            f"record {error.line}: {str(error).split('. If it')[0]}" if error.line else str(error)
        ) from None
    faults = tuple(
        own._replace(problem=f"record {own.line}: {own.problem}", line=None) for own in table.faults
    )
    return replace(
        table,
        names=names,
        faults=faults,
        notes=tuple(re.sub("^line", "record", note) for note in table.notes),
    )
