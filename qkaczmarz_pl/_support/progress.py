"""The progress bar of a long run, count or set-up."""

import sys
from collections.abc import Iterator, Sequence
from typing import TypeVar

from tqdm import tqdm

_T = TypeVar("_T")


def progress_bar(progress: bool | None, total: int | None, title: str, unit: str) -> tqdm:
    """Always shown for True and never for False. For None, after a second in a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = interactive if progress is None else progress
    delay = 0 if progress else 1
    return tqdm(total=total, desc=title, unit=unit, disable=not shown, delay=delay, leave=False)


def watched(items: Sequence[_T], title: str, unit: str, progress: bool | None = None) -> Iterator[_T]:
    """The items one by one, under such a bar."""
    with progress_bar(progress, len(items), title, unit) as bar:
        for item in items:
            yield item
            bar.update()
