"""The progress bar of a long run."""

import sys

from tqdm import tqdm


def progress_bar(progress: bool | None, total: int | None, title: str, unit: str) -> tqdm:
    """Always shown for True and never for False. For None, after a second in a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = interactive if progress is None else progress
    delay = 0 if progress else 1
    return tqdm(total=total, desc=title, unit=unit, disable=not shown, delay=delay, leave=False)
