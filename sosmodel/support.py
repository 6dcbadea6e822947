"""What an application must share with this package, or would otherwise copy from it."""

from sosmodel.arrays import Bools, Floats, Ints, Objects
from sosmodel.exact import orthogonal_part, rationals
from sosmodel.files import write_atomically
from sosmodel.polynomials.balls import precise
from sosmodel.polynomials.constants import least_pivot, precise_inverse
from sosmodel.progress import status_line

__all__ = [
    "Bools",
    "Floats",
    "Ints",
    "Objects",
    "least_pivot",
    "orthogonal_part",
    "precise",
    "precise_inverse",
    "rationals",
    "status_line",
    "write_atomically",
]
