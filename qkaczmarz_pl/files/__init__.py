"""Read matrices and systems from tables, workbooks and the common matrix formats.

The format is told from a file's content, once it is unpacked. A file that is malformed, ambiguous
or too large raises a `ValueError` of one line that names it. docs/reference/formats.md has the rules.
"""

from ._read import read_matrix, read_system
from ._table import SystemFile

__all__ = ["SystemFile", "read_matrix", "read_system"]
