"""Taylor polynomials of a plant's terms. They guide the search, and nothing rests on them."""

from collections.abc import Sequence
from fractions import Fraction

from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import check_time
from sosmodel.dynamics.flow import at_origin
from sosmodel.goals.goal import in_ring, ring_of
from sosmodel.polynomials.conversion import rational

_IN_CONSTANTS = 2  # the degree that is kept in those; each more raises the order of a program


class Series:
    """For one `piece` of a plant, with these `images` for its states and constants.

    The first `states` variables of the images are kept up to a `degree`. The others are constants.
    """

    def __init__(
        self, piece: check.Fault, images: Sequence[fmpq_mpoly], states: int, degree: int
    ) -> None:
        self._ring, self._stated = images[0].context(), ring_of(piece.variables)
        self._states, self._degree, self._first_value = states, degree, len(images)
        self._images = [*images, *[self._ring.constant(0)] * (piece.variables - len(images))]
        for k, (function, argument, _) in piece.definitions.items():
            self._images[k] = self._applied(function, self.of(argument))

    def of(self, p: check.Polynomial) -> fmpq_mpoly:
        """The series of a polynomial in the piece's variables, with the field's values at 0."""
        return self._composed(in_ring(p, self._stated))

    def at_centre(self, p: check.Polynomial) -> fmpq:
        """The constant of that series."""
        return at_origin(self.of(p))

    def solved(self, equation: check.Polynomial, k: int) -> fmpq_mpoly:
        """The series of the field's k-th value, from the equation that is linear in it."""
        bottom = in_ring(equation, self._stated).derivative(self._first_value + k)
        return self._cut(-self.of(equation) * self._applied(-1, self._composed(bottom)))

    def _composed(self, p: fmpq_mpoly) -> fmpq_mpoly:
        check_time()
        return self._cut(p.compose(*self._images, ctx=self._ring))

    def _applied(self, function: str | int, argument: fmpq_mpoly) -> fmpq_mpoly:
        centre, total = at_origin(argument), self._ring.constant(0)
        point = (Fraction(int(centre.p), int(centre.q)),) * 2
        for k in reversed(range(self._degree + _IN_CONSTANTS + 1)):
            coefficient = rational(check.coefficient_on(function, k, point)[0])
            total = self._cut(total * (argument - centre) + coefficient)
        return total

    def _cut(self, p: fmpq_mpoly) -> fmpq_mpoly:
        def is_kept(powers: Sequence[int]) -> bool:
            in_states, in_constants = sum(powers[: self._states]), sum(powers[self._states :])
            return in_states <= self._degree and in_constants <= _IN_CONSTANTS

        return self._ring.from_dict({m: c for m, c in p.terms() if is_kept(m)})
