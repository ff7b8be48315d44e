"""`cached_property` without the lock that it has in Python 3.11.

That lock is shared by all instances of a class. A thread that holds it may wait for PennyLane's recording
lock while another thread waits the other way round, and both hang.
"""

import functools
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        def __set_name__(self, owner: type, name: str) -> None:
            super().__set_name__(owner, name)
            self.lock = nullcontext()
