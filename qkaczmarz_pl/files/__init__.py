"""Read matrices and systems from Matrix Market, NumPy and delimited text files.

The format is told from a file's content, and gzip is undone first. A file that is malformed, ambiguous
or too large raises a `ValueError` of one line that names it. docs/files.md has the rules.
"""

from ._read import read_matrix, read_system
from ._table import SystemFile

__all__ = ["SystemFile", "read_matrix", "read_system"]
