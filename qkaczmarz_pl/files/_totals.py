"""Rows that sum up the others, and so are no observations."""

import re
from decimal import Decimal

import numpy as np

from ._numbers import is_number
from ._table import Record, quoted

_LABEL = re.compile(
    r"(?<!\w)((sub|grand)?tota(l|ls|le|al|ux)|sum(s|me|ma|a)?|somme|gesamt\w*|insgesamt|razem|итого|всего"
    r"|means?|averages?|avg|mittel(wert)?|durchschnitt|moyenne|m[eé]dia|promedio|среднее|all|overall"
    r"|median|min(imum)?|max(imum)?|sd|std|st\.? ?dev|standard deviation|count)(?!\w)"
    r"|合计|总计|合計|平均|[Σ∑]",
    re.IGNORECASE,
)
_SURE = re.compile(r"\W*((sub|grand )?totals?|sum|mean|average)\W*", re.IGNORECASE)  # no observation's name
_STATISTICS = np.sum, np.mean, np.median, np.min, np.max, np.std, lambda own: np.std(own, ddof=1)
_ROUNDING = 1e-12  # of a sum that a spreadsheet took in another order
_LEAST_ROWS = 2  # a total of one row is that row again


def summaries(
    rows: list[Record], values: np.ndarray, margin: int, text: set[int]
) -> tuple[list[int], list[str]]:
    """The rows to leave out, and the notes. A row must both be labelled as a summary and hold one.

    An equation may well be the sum of the others, so the numbers alone only get a note.
    """
    labels = {k: label for k, row in enumerate(rows) if (label := _label(row))}
    if (
        text
        and not any(rows[-1].cells[i] for i in text)
        and all(any(row.cells[i] for i in text) for row in rows[:-1])
    ):
        labels.setdefault(len(rows) - 1, "")
    is_data = np.array([k not in labels for k in range(len(rows))])
    found, notes, start = [], [], 0
    for k, label in labels.items():
        cells, groups = (
            rows[k].cells[margin:],
            (values[is_data], values[start:k][is_data[start:k]], values[:k]),
        )
        share = max(_share(cells, values[k], group, bool(label)) for group in groups)
        if share >= (0.5 if label else 1) or (share and _SURE.fullmatch(label)):
            found.append(k)
            notes.append(
                f"line {rows[k].line} sums up other rows, and was left out. To keep it, pass --keep-totals"
            )
        elif _SURE.fullmatch(label):
            notes.append(f"line {rows[k].line} is called {quoted(label)}, but is no sum, so it was kept")
        start = k + 1
    is_fit = len(rows) > np.isfinite(values).any(axis=0).sum() and len(rows) - 1 not in labels
    if (
        is_fit
        and np.isfinite(values[-1]).sum() > 1
        and _share(rows[-1].cells[margin:], values[-1], values[:-1], False) == 1
    ):
        notes.append(
            f"line {rows[-1].line} holds the others' sums or means. If it is no observation, remove it"
        )
    return found, notes


def _label(row: Record) -> str:
    return next((cell for cell in row.cells if cell[:1] not in "0123456789-" and _LABEL.search(cell)), "")


def _share(cells: list[str], row: np.ndarray, others: np.ndarray, is_labelled: bool) -> float:
    """Of the row's numbers, those that are a statistic of their column, as far as their digits go."""
    hits = []
    for column in np.flatnonzero(np.isfinite(row)):
        own = others[np.isfinite(others[:, column]), column]
        # Scaled before the sum, since a slack that overflows would match any number.
        slack = abs(_ROUNDING * own).sum() + (_last_place(cells[column]) if is_labelled else 0)
        statistics = _STATISTICS[: None if is_labelled else 2]
        is_count = is_labelled and row[column] == len(own)  # exact, however large the values are
        with np.errstate(all="ignore"):  # a statistic that overflows matches nothing
            matches = (abs(row[column] - take(own)) <= slack for take in statistics)
            hits.append(len(own) >= _LEAST_ROWS and (is_count or any(matches)))
    return float(np.mean(hits)) if hits else float(is_labelled)


def _last_place(cell: str) -> float:
    """Half a unit of it. A cell with grouped thousands or an imaginary part is taken as exact."""
    if not is_number(cell) or not re.fullmatch(r"[+-]?\d*[.,]?\d*([eE][+-]?\d{1,2})?", cell):
        return 0.0
    return 0.5 * 10.0 ** int(Decimal(cell.replace(",", ".")).as_tuple().exponent)
