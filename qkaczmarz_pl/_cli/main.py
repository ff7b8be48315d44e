"""The entry point, which turns errors into one line and an exit status."""

import io
import os
import sys
from collections.abc import Sequence

from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a header may not fit the terminal's encoding
    try:
        from .commands import COMMANDS  # only now, because it imports NumPy

        status = COMMANDS[arguments.command](arguments)
        sys.stdout.flush()
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        print(f"qkaczmarz: {' '.join(str(error).splitlines()) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qkaczmarz: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return 141
    return status
