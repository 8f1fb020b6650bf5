"""Isolation of the real roots of a square-free polynomial by Descartes' rule of signs.

The sign changes of (1 + x)^n q(1 / (1 + x)) bound the roots of q in (0, 1), and have the parity
of their number. Only the leading bits of q are kept, with a bound on the error. Clusters are
approached by Newton steps, as in Sagraloff and Mehlhorn, "Computing real roots of real
polynomials".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from flint import fmpz, fmpz_poly
from gmpy2 import mpq

from certopt.algebra.stopping import Stop, poll
from certopt.algebra.values import coefficients_of, is_root, log2_above, power_of_two, value
from certopt.core.numbers import Exact

_X_PLUS_ONE = fmpz_poly([1, 1])
_STEPS_BEFORE_NEWTON = 3


@dataclass
class _Piece:
    """A positive multiple of poly(lo + (hi - lo) x), to within `error` in each coefficient."""

    poly: fmpz_poly  # has no root at lo or hi
    lo: Exact
    hi: Exact
    local: list[Any]
    error: int
    precision: int
    is_fresh: bool  # expanded from `poly` itself, not from a larger piece
    changes: int = 0  # the sign changes of the piece it came from
    streak: int = 0  # for how many steps they have been the same
    leap: int = 4  # a Newton step tries to gain this many bits


def root_bound(poly: fmpz_poly) -> Exact:
    """A power of two above every |root|: Fujiwara's 2 max |a_(n-k) / a_n|^(1/k)."""
    leading, *others = (c.bit_length() for c in reversed(poly.coeffs()))
    exponents = (-((leading - 1 - bits) // k) for k, bits in enumerate(others, 1) if bits)
    return power_of_two(1 + max(exponents, default=0))


def isolate(
    poly: fmpz_poly, lo: Exact, hi: Exact, stop: Stop
) -> Iterator[tuple[Exact, Exact, fmpz_poly]]:
    """Intervals that hold every root in [lo, hi], and perhaps some near it.

    Each comes with a factor of `poly`. It is a root itself, or has one root of `poly` in its
    interior, where the factor changes sign, and no root of the factor at its ends.
    """
    bound = root_bound(poly)
    lo, hi = (mpq(min(max(end, -bound), bound)) for end in (lo, hi))
    grid = power_of_two(log2_above(hi - lo) - 3 if lo < hi else 0)
    ends = sorted({math.floor(lo / grid) * grid, math.ceil(hi / grid) * grid})
    if ends[0] < 0 < ends[-1]:
        ends.insert(1, mpq(0))
    for end in ends:
        if is_root(coefficients_of(poly), end):
            yield end, end, poly
            poly = _without_root(poly, end)
    precision = 2 * poly.degree() + 128
    pending = [_expand(poly, a, b, precision) for a, b in pairwise(ends)]
    while pending:
        poll(stop)
        piece = pending.pop()
        if piece.hi <= lo or piece.lo >= hi:
            continue
        changes, is_exact = _sign_changes(piece)
        if changes < 2 and not is_exact:
            precision = piece.precision * (2 if piece.is_fresh else 1)
            pending.append(_after(piece, _expand(piece.poly, piece.lo, piece.hi, precision)))
        elif changes == 1:
            yield piece.lo, piece.hi, piece.poly
        elif changes:
            piece.streak = piece.streak + 1 if changes == piece.changes else 0
            piece.changes = changes
            if is_exact and piece.streak >= _STEPS_BEFORE_NEWTON:
                if closer := _newton_step(piece, stop):
                    pending.append(closer)
                    continue
                piece.leap, piece.streak = max(4, piece.leap // 2), _STEPS_BEFORE_NEWTON - 2
            root, halves = _split(piece)
            if root is not None:
                yield root, root, piece.poly
            pending += [_after(piece, half) for half in halves]


def _without_root(poly: fmpz_poly, root: Exact) -> fmpz_poly:
    return poly // fmpz_poly([-int(root.numerator), int(root.denominator)])


def _after(earlier: _Piece, piece: _Piece) -> _Piece:
    piece.changes, piece.streak, piece.leap = earlier.changes, earlier.streak, earlier.leap
    return piece


def _shifted(coefficients: list[Any], line: fmpz_poly = _X_PLUS_ONE) -> list[Any]:
    result: list[Any] = fmpz_poly(coefficients)(line).coeffs()
    return result + [fmpz(0)] * (len(coefficients) - len(result))


def _truncated(local: list[Any], error: int, precision: int) -> tuple[list[Any], int]:
    """Drop the bits that are noise, or past `precision` in the smaller of the end values."""
    size = min(local[0].bit_length(), sum(local).bit_length())
    drop = max(error.bit_length(), size - precision)
    # The old error becomes less than 1, and rounding down adds less than 1.
    return ([c >> drop for c in local], 2) if drop else (local, 0)


def _expand(poly: fmpz_poly, lo: Exact, hi: Exact, precision: int) -> _Piece:
    """The piece between two dyadic numbers."""
    scale = max(lo.denominator, hi.denominator)
    bits, degree = scale.bit_length() - 1, poly.degree()
    scaled = [c << bits * (degree - i) for i, c in enumerate(poly.coeffs())]
    local = _shifted(scaled, fmpz_poly([int(lo * scale), int((hi - lo) * scale)]))
    return _Piece(poly, lo, hi, *_truncated(local, 0, precision), precision, is_fresh=True)


def _sign_changes(piece: _Piece) -> tuple[int, bool]:
    """A lower bound of Descartes' count, and whether it is the count."""
    changes, last, is_exact = 0, None, True
    # Coefficient j errs by at most error * sum_i C(i, j) = error * C(n + 1, j + 1).
    slack, length = piece.error, len(piece.local)
    for j, c in enumerate(_shifted(piece.local[::-1])):
        slack = slack * (length - j) // (j + 1)
        if abs(c) > slack:
            is_positive = c > 0
            changes += last is not None and is_positive != last
            last = is_positive
        elif slack:
            is_exact = False
    return changes, is_exact


def _split(piece: _Piece) -> tuple[Exact | None, list[_Piece]]:
    """The midpoint if it is a root, and the two halves."""
    middle, degree = (piece.lo + piece.hi) / 2, len(piece.local) - 1
    spans = (piece.lo, middle), (middle, piece.hi)
    left = [c << degree - i for i, c in enumerate(piece.local)]
    # Both halves err by at most 2^n error * sum_i C(i, j) / 2^i <= 2^(n + 1) error.
    error = piece.error << degree + 1
    if abs(sum(left)) <= error and is_root(coefficients_of(piece.poly), middle):
        poly = _without_root(piece.poly, middle)
        return middle, [_expand(poly, *span, piece.precision) for span in spans]
    return None, [
        _Piece(
            piece.poly, *span, *_truncated(local, error, piece.precision), piece.precision, False
        )
        for span, local in zip(spans, (left, _shifted(left)))
    ]


def _newton_step(piece: _Piece, stop: Stop) -> _Piece | None:
    """A much smaller piece with all the roots of this one, if they form a cluster."""
    cells = 1 << piece.leap
    step = (piece.hi - piece.lo) / cells
    function, slope = coefficients_of(piece.poly), coefficients_of(piece.poly.derivative())
    guesses = []
    for x in (piece.lo, piece.hi):
        if steepness := value(slope, x, piece.leap + 8):
            target = x - piece.changes * value(function, x, piece.leap + 8) / steepness
            guesses.append(math.floor((target - piece.lo) / step))
    if len(guesses) < 2 or abs(guesses[0] - guesses[1]) > 2:
        return None
    first, last = max(min(guesses) - 1, 0), min(max(guesses) + 2, cells)
    lo, hi = piece.lo + first * step, piece.lo + last * step
    if lo >= hi or is_root(function, lo) or is_root(function, hi):
        return None
    poll(stop)
    closer = _after(piece, _expand(piece.poly, lo, hi, piece.precision))
    closer.leap *= 2
    # The counts of disjoint parts, and the roots between them, add up to at most the whole's.
    return closer if _sign_changes(closer)[0] == piece.changes else None
