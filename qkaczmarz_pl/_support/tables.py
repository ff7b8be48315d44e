"""Small tables of names and values, as text and for a notebook."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[tuple[str, str]]


def as_text(title: str, rows: Rows) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows)])


def as_html(title: str, rows: Rows) -> str:
    left = 'style="text-align: left"'
    head = f'<tr><th colspan="2" {left}>{escape(title)}</th></tr>'
    body = "".join(
        f"<tr><td {left}>{escape(name)}</td><td {left}>{escape(value)}</td></tr>" for name, value in rows
    )
    return f"<table>{head}{body}</table>"
