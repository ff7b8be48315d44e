"""The types for A and b. The user's input becomes one of them here, and no other folder asks which."""

from .base import Demand as Demand, LinearMap as LinearMap
from .door import check_operator as check_operator
from .reading import read_b as read_b, read_c as read_c, read_columns as read_columns
from .right_hand_side import RightHandSide as RightHandSide, Vector as Vector
from .stored import stored as stored
