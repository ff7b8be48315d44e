"""Tables of numbers in text, with the titles, headers and padding that people and spreadsheets add."""

import csv
import re
from collections import Counter
from dataclasses import replace
from itertools import islice

from ._numbers import clean, is_number, narrowed
from ._records import record, tabulate
from ._table import Dialect, Record, Table, Unreadable

_MOSTLY_NUMBERS = re.compile(r"""[\s"'(,;|+\-−–.]*\d""")
_RULE = re.compile(r"\s*\|?\s*:?-+:?\s*(\|\s*:?-+:?\s*)+\|?\s*")  # under a Markdown table's header


def read_delimited(lines: list[str], dialect: Dialect) -> Table:
    """The table in the lines. A line is left out only if it is blank, a header, or named in the notes."""
    lines = [""] * min(dialect.skip or 0, len(lines)) + lines[dialect.skip or 0 :]
    delimiter, target = dialect.delimiter, None
    if any(re.search("[０-９]", line) for line in lines if not line.isascii()):
        lines = [narrowed(line) for line in lines]
    if directive := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
        delimiter, lines[0] = delimiter or directive[1], ""
    lines = ["" if line.startswith("```") else line for line in lines]  # the fence of a Markdown block
    if any(map(_RULE.fullmatch, lines[:50])):
        delimiter = delimiter or "|"
        lines = ["" if _RULE.fullmatch(line) else re.sub(r"^\s*\||\|\s*$", "", line) for line in lines]
    if any("NIST/ITL StRD" in line for line in lines[:5]):  # its last "Data:" heads the columns, y first
        heads = [number for number, line in enumerate(lines) if line.lstrip().startswith("Data:")]
        if heads:
            lines, target = [""] * heads[-1] + [lines[heads[-1]].lstrip()[5:], *lines[heads[-1] + 1 :]], 0
    comments = {number for number, line in enumerate(lines, 1) if re.match(r"\s*(#+ |#$|% )", line)}
    lines = ["" if number in comments else line for number, line in enumerate(lines, 1)]
    decimal_comma = dialect.decimal == "," or dialect.continental
    delimiter = delimiter or _despite_text(lines, _guess_delimiter(lines, decimal_comma))
    own = replace(dialect, continental=dialect.continental or delimiter == ";")
    table = tabulate(_split(lines, delimiter), own, delimiter == " ")
    skipped = (f"line {line} was skipped as a comment" for line in sorted(comments))
    notes = [note for note in table.notes if delimiter != "\t" or not note.startswith("an empty last")]
    return replace(table, notes=(*notes, *skipped), target=target, is_text=True)


def _despite_text(lines: list[str], guess: str) -> str:
    """The guess if it gives rows of numbers alone, and else the delimiter that frees the most digits."""
    with_digits = islice(filter(re.compile(r"\d").search, lines), 200)
    sample = [re.sub(r'"[^"]*"', _unquoted, line) for line in with_digits]

    def cells(line: str, delimiter: str) -> list[str]:
        return [clean(cell) for cell in line.split(None if delimiter == " " else delimiter) if cell.strip()]

    if 2 * sum(all(map(is_number, cells(line, guess))) for line in sample) >= len(sample):
        return guess
    order = [*([] if guess == " " else [guess]), *"\t;|, "]
    return max(order, key=lambda d: sum(len(c) for line in sample for c in cells(line, d) if is_number(c)))


def _unquoted(match: re.Match[str]) -> str:
    return "0" if is_number(clean(match[0][1:-1])) else "text"


def _guess_delimiter(lines: list[str], decimal_comma: bool) -> str:
    """The delimiter of most of the first lines that start with a number."""

    def vote(line: str) -> str:
        bare = re.sub(r'"[^"]*"', "0", line).strip(" ")
        if delimiter := next((d for d in ";|" if d in bare), None):
            return delimiter
        # With no white space beside a comma but some between numbers, the commas belong to the numbers.
        in_numbers = decimal_comma or (re.search(r"\S\s+\S", bare) and not re.search(r",\s|\s,", bare))
        return "," if "," in bare and not in_numbers else "\t" if "\t" in bare else " "

    votes = Counter(map(vote, islice(filter(_MOSTLY_NUMBERS.match, lines), 200)))
    if not votes:
        votes = Counter(map(vote, islice(filter(str.strip, lines), 200)))
    return votes.most_common(1)[0][0] if votes else ","


def _split(lines: list[str], delimiter: str) -> list[Record]:
    """The rows that are not blank. For the delimiter " ", any run of white space parts two cells."""
    # Blanks after a closing quote would trip the strict reader, which must stay strict to notice open quotes.
    tidy = (" ".join(line.split()) if delimiter == " " else line for line in lines)
    after_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    tidy = (after_quote.sub('"', line) if '" ' in line and delimiter != " " else line for line in tidy)
    ended = (f"{line}\n" for line in tidy)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    records, line = [], 1
    try:
        for row in reader:
            spanned = lines[line : reader.line_num]
            if any(_MOSTLY_NUMBERS.match(inner) for inner in spanned if '"' not in inner):
                raise csv.Error("it runs over rows of numbers")
            own = record(line, [clean(cell) for cell in row])
            records += [own] if own.cells else []
            line = reader.line_num + 1
    except csv.Error as error:
        raise Unreadable(f"a quotation is malformed, or the file is truncated ({error})", line) from None
    return records
