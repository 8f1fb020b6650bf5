"""Values of an integer polynomial at rational points, in fixed point with a bounded error."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from flint import fmpq, fmpz_poly
from gmpy2 import mpq, mpz

from certopt.core.numbers import Exact, binary_exponent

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
    return binary_exponent(x) + 1


def power_of_two(exponent: int) -> Exact:
    return mpq(2) ** exponent


def power_bits(x: Exact, exponent: int) -> int:
    """An integer k with max(1, |x|)**exponent <= 2**k."""
    if abs(x) <= 1:
        return 0
    shift = log2_above(x) - 8
    return (
        int((mpz(math.ceil(abs(x) / power_of_two(shift))) ** exponent).bit_length())
        + shift * exponent
    )


def fixed_point_value(coefficients: Coefficients, x: Exact, bits: int) -> Exact:
    """The value at x with an error below 2**-bits; `bits` may be negative."""
    degree = len(coefficients) - 1
    top, bottom = x.numerator, x.denominator
    # Each step of Horner's rule errs by under 2 units, and later steps multiply that by x.
    point = bits + power_bits(x, max(degree, 0)) + (2 * degree + 2).bit_length()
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
