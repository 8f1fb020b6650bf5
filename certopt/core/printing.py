"""Decimal text for exact numbers. A printed bound is a claim, so it is rounded outward."""

import math

from gmpy2 import mpq, mpz, remove

from certopt.core.numbers import End, Exact, binary_exponent, from_end

DOUBLE_DIGITS = 17
_SHORT_EXACT_DIGITS = 40


def _decimal_exponent(size: Exact) -> int:
    """floor(log10(size)), for size > 0."""
    exponent = binary_exponent(size) * 30103 // 100000
    while mpq(10) ** exponent > size:
        exponent -= 1
    while mpq(10) ** (exponent + 1) <= size:
        exponent += 1
    return exponent


def _layout(integer: mpz, scale: int) -> str:
    """integer * 10**scale, in plain or scientific notation."""
    if integer == 0:
        return "0"
    sign, padded = "-" * (integer < 0), abs(integer).digits()
    digits, point = padded.rstrip("0"), len(padded) + scale
    if 0 < point <= max(21, len(digits)):
        whole, fraction = digits[:point].ljust(point, "0"), digits[point:]
        return f"{sign}{whole}.{fraction}".rstrip(".")
    if -4 < point <= 0:
        return f"{sign}0.{'0' * -point}{digits}"
    return f"{sign}{digits[0]}.{digits[1:]}".rstrip(".") + f"e{point - 1}"


def rounded_text(value: End, digits: int, direction: int) -> str:
    """`value` to that many significant digits, rounded down (-1), to nearest (0) or up (1)."""
    number = from_end(value)
    if isinstance(number, float):
        return str(number)
    if number == 0:
        return "0"
    scale = _decimal_exponent(abs(number)) - digits + 1
    scaled = number / mpq(10) ** scale
    rounding = round if direction == 0 else math.floor if direction < 0 else math.ceil
    return _layout(mpz(rounding(scaled)), scale)


def exact_text(value: End) -> str:
    """`value` without loss: as a decimal if it has one, otherwise as a ratio."""
    number = from_end(value)
    if isinstance(number, float):
        return str(number)
    odd, twos = remove(number.denominator, 2)
    rest, fives = remove(odd, 5)
    if rest != 1:
        return str(number)
    places = int(max(twos, fives))
    return _layout((number * mpq(10) ** places).numerator, -places)


def digits_to_resolve(value: End, step: End) -> int:
    """Significant digits of `value` whose last place is at most step / 100."""
    if isinstance(value, float) or isinstance(step, float) or not value or not step:
        return 1
    return _decimal_exponent(from_end(abs(value))) - _decimal_exponent(from_end(step)) + 3


def bounds_text(
    lo: End, hi: End, resolution: End = math.inf, digits: int = DOUBLE_DIGITS
) -> tuple[str, str]:
    """Both ends rounded outward by at most 1% of the width or, for a point, of `resolution`."""
    if lo == hi and len(text := exact_text(lo)) <= _SHORT_EXACT_DIGITS and "/" not in text:
        return text, text
    width = math.inf if isinstance(lo, float) or isinstance(hi, float) else hi - lo
    resolution = width or resolution
    lo_digits, hi_digits = (max(digits, digits_to_resolve(end, resolution)) for end in (lo, hi))
    return rounded_text(lo, lo_digits, -1), rounded_text(hi, hi_digits, 1)


def count_text(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"
