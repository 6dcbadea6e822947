"""What an application must share with this package, or would otherwise copy from it."""

from sosmodel.files import write_atomically
from sosmodel.polynomials.balls import precise

__all__ = ["precise", "write_atomically"]
