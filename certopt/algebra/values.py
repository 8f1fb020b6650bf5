"""Values of an integer polynomial at rational points, in fixed point with a bounded error."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from flint import fmpq, fmpz_poly
from gmpy2 import mpq, mpz

from certopt.core.numbers import Exact

Coefficients: TypeAlias = Sequence[Any]  # of mpz, the constant term first


def coefficients_of(poly: fmpz_poly) -> tuple[Any, ...]:
    return tuple([mpz(int(c)) for c in poly.coeffs()])


def to_fmpq(x: Exact) -> fmpq:
    return fmpq(int(x.numerator), int(x.denominator))


def from_fmpq(x: fmpq) -> Exact:
    return mpq(int(x.p), int(x.q))


def sign(x: Any) -> int:
    return int(x > 0) - int(x < 0)


def log2_above(x: Exact) -> int:
    """An integer k with |x| < 2**k < 4|x|, for nonzero x."""
    return int(x.numerator.bit_length() - x.denominator.bit_length() + 1)


def power_of_two(exponent: int) -> Exact:
    return mpq(2) ** exponent


def fixed_point_value(coefficients: Coefficients, x: Exact, bits: int) -> Exact:
    """The value at x with an error below 2**-bits; `bits` may be negative."""
    degree = len(coefficients) - 1
    top, bottom = x.numerator, x.denominator
    # Each step of Horner's rule errs by under 2 units, and later steps multiply that by x.
    growth = ((-(-16 * abs(top) // bottom)) ** degree).bit_length() - 4 * degree if degree else 0
    point = bits + max(growth, 0) + (2 * degree + 2).bit_length()
    scaled = [c << point if point >= 0 else c >> -point for c in reversed(coefficients)]
    total = mpz(0)
    if bottom.bit_count() == 1:
        shift = bottom.bit_length() - 1
        for c in scaled:
            total = (total * top >> shift) + c
    else:
        for c in scaled:
            total = total * top // bottom + c
    return total * power_of_two(-point)


def value(coefficients: Coefficients, x: Exact, bits: int = 1) -> Exact:
    """The value at x with a relative error below 2**-bits. Its sign is right, zero included."""
    # A value that is not zero is at least 2**-exact_bits.
    exact_bits = (len(coefficients) - 1) * (x.denominator - 1).bit_length()
    start = -max(coefficients[0].bit_length(), coefficients[-1].bit_length())
    extra = bits + x.denominator.bit_length() + 64
    while True:
        accuracy = start + extra
        estimate = fixed_point_value(coefficients, x, accuracy)
        if abs(estimate) > power_of_two(bits + 1 - accuracy):
            return estimate
        if accuracy > exact_bits and abs(estimate) <= power_of_two(-accuracy):
            return mpq(0)
        extra *= 4


def is_root(coefficients: Coefficients, x: Exact) -> bool:
    """Quick for most x that are not, by the rational root theorem."""
    if x == 0:
        return bool(coefficients[0] == 0)
    if coefficients[-1] % x.denominator or coefficients[0] % x.numerator:
        return False
    return bool(value(coefficients, x) == 0)


def simplest_between(lo: Exact, hi: Exact) -> Exact:
    """The rational with the least denominator in [lo, hi], by continued fractions."""
    if lo <= 0 <= hi:
        return mpq(0)
    if hi < 0:
        return -simplest_between(-hi, -lo)
    (a, b), (c, d) = lo.as_integer_ratio(), hi.as_integer_ratio()
    p, q, earlier_p, earlier_q = 1, 0, 0, 1
    while True:
        whole = -(-a // b)
        if whole * d <= c:
            return mpq(whole * p + earlier_p, whole * q + earlier_q)
        whole -= 1
        p, q, earlier_p, earlier_q = whole * p + earlier_p, whole * q + earlier_q, p, q
        a, b, c, d = d, c - whole * d, b, a - whole * b
