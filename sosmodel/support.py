"""What an application must share with this package, or would otherwise copy from it."""

from sosmodel.arrays import Bools, Floats, Ints, Objects
from sosmodel.exact import integers, orthogonal_part, rationals, root_above
from sosmodel.files import write_atomically
from sosmodel.polynomials.balls import precise
from sosmodel.polynomials.precise_matrices import least_pivot, precise_inverse
from sosmodel.progress import status_line
from sosmodel.rounding import at_least, at_most, significant

__all__ = [
    "Bools",
    "Floats",
    "Ints",
    "Objects",
    "at_least",
    "at_most",
    "integers",
    "least_pivot",
    "orthogonal_part",
    "precise",
    "precise_inverse",
    "rationals",
    "root_above",
    "significant",
    "status_line",
    "write_atomically",
]
