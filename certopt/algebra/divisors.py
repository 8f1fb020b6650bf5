"""Greatest common divisors, square-free factors and elimination, on the verified product."""

from collections.abc import Sequence
from typing import TypeVar

from flint import fmpq, fmpq_mpoly, fmpz, fmpz_mpoly, fmpz_poly, nmod_mpoly, nmod_poly

from certopt.algebra.arithmetic import power, product, quotient, split
from certopt.algebra.modular import image, primes
from certopt.algebra.terms import coefficients, with_integer_coefficients
from certopt.core.clock import check_deadline

Integral = TypeVar("Integral", fmpz_poly, fmpz_mpoly)


def _degree(poly: Integral | nmod_poly | nmod_mpoly) -> int:
    return int(poly.degree() if isinstance(poly, fmpz_poly | nmod_poly) else poly.total_degree())


def _slopes(poly: Integral) -> list[Integral]:
    if isinstance(poly, fmpz_poly):
        return [poly.derivative()]
    return [poly.derivative(i) for i in range(poly.context().nvars())]


def primitive(poly: Integral) -> Integral:
    """The multiple with coprime coefficients and a positive leading one; 0 for 0."""
    return poly // (poly.content() * (1 if poly.leading_coefficient() > 0 else -1) or 1)


def _smallest(residues: nmod_poly | nmod_mpoly, prime: int, like: Integral) -> Integral:
    half = prime // 2
    numbers = [(int(c) + half) % prime - half for c in residues.coeffs()]
    if isinstance(like, fmpz_poly):
        return fmpz_poly(numbers)
    return like.context().from_dict(dict(zip(residues.monoms(), numbers)))


def gcd(a: Integral, b: Integral) -> Integral:
    """The primitive greatest common divisor, by Chinese remaindering.

    Modulo a prime that spares its leading term, it divides the gcd of the images. So a common
    divisor that has the degree of such a gcd is the greatest.
    """
    if not a or not b:
        return primitive(a + b)

    def divides_both(divisor: Integral) -> bool:
        return all(product(quotient(p, divisor), divisor) == p for p in (b, a))

    if _degree(a) < _degree(b):
        a, b = b, a
    # The leading coefficient of the gcd divides this.
    scale = a.leading_coefficient().gcd(b.leading_coefficient())
    least, found, modulus = _degree(b) + 1, a * 0, fmpz(1)
    for prime in primes():
        if scale % prime == 0:
            continue
        common = image(a, prime).gcd(image(b, prime))
        degree = _degree(common)
        if degree == 0:
            return a**0
        if degree < least:
            if degree == _degree(b) and divides_both(whole := primitive(b)):
                return whole
            # A short monic divisor shows at once, however long the scale.
            monic = _smallest(common, prime, a)
            if all(abs(c) < 2**31 for c in monic.coeffs()) and divides_both(monic):
                return monic
            least, found, modulus = degree, a * 0, fmpz(1)
        if degree == least:
            error = common * int(scale % prime) - image(found, prime)
            if not error and divides_both(whole := primitive(found)):
                return whole
            step = _smallest(error * pow(int(modulus % prime), -1, prime), prime, a)
            found, modulus = found + step * modulus, modulus * prime
    raise AssertionError("all but finitely many primes are lucky")


def gcd_of(polys: Sequence[Integral]) -> Integral:
    common = primitive(polys[0])
    for poly in polys[1:]:
        if _degree(common) != 0:
            common = gcd(common, poly)
    return common


def square_free_part(poly: Integral) -> Integral:
    """The product of the distinct factors of a nonzero polynomial; primitive."""
    return quotient(primitive(poly), gcd_of([poly, *_slopes(poly)]))


def square_free_factors(poly: Integral) -> list[tuple[Integral, int]]:
    """Coprime, primitive, square-free factors and their multiplicities: Yun's algorithm."""
    rest = primitive(poly)
    slopes: list[Integral] = _slopes(rest)
    factors, multiplicity = [], 0
    while _degree(rest) > 0:
        common = gcd_of([rest, *slopes])
        if multiplicity and _degree(common) > 0:
            factors.append((common, multiplicity))
        rest, multiplicity = quotient(rest, common), multiplicity + 1
        # With rest = prod f_k, these are the sums of (k - multiplicity) f_k' rest / f_k.
        slopes = [quotient(s, common) - t for s, t in zip(slopes, _slopes(rest))]
    return factors


def factorization(poly: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    """A number and powers of square-free polynomials, whose product is the nonzero `poly`."""
    scale, factors = poly.leading_coefficient(), []
    for part, multiplicity in square_free_factors(with_integer_coefficients(poly)):
        for factor in split(fmpq_mpoly(part)):
            factors.append((factor, multiplicity))
            scale /= factor.leading_coefficient() ** multiplicity
    return scale, factors


def eliminated(a: fmpq_mpoly, b: fmpq_mpoly, variable: int) -> fmpq_mpoly:
    """A combination of a and b that is free of a variable: their last subresultant.

    It is zero just if one is zero or they have a common factor in which the variable occurs.
    """
    x = a.context().gen(variable)

    def degree(poly: fmpq_mpoly) -> int:
        return int(poly.degrees()[variable])

    if degree(a) < degree(b):
        a, b = b, a
    g = h = a**0
    while degree(b) > 0:
        gap, lead, rest = degree(a) - degree(b), coefficients(b, variable)[-1], a
        for k in range(gap, -1, -1):
            check_deadline()
            top = rest // x ** (degree(b) + k) * x**k
            rest = product(rest, lead) - product(top, b)
        a, b, g = b, rest / product(g, power(h, gap)), lead
        h = power(g, gap) / power(h, gap - 1) if gap else h
    return b
