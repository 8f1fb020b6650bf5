"""Products of polynomials whose coefficients are just under powers of two.

    python tests/campaign_products.py

FLINT 3.6 gets the sign of a coefficient wrong when the shorter factor has 2^k terms and the
coefficient fills a whole number of words. The answers here are judged by Python's fractions.
"""

import random
import sys
import time
from fractions import Fraction

import certopt as co


def long_coefficients(rng, terms, bits, spread):
    return [2**bits - 1 - rng.randrange(spread) for _ in range(terms)]


def as_text(coefficients):
    if len(set(coefficients)) == 1:
        return f"({coefficients[0]}*({'+'.join(f'x**{k}' for k in range(len(coefficients)))}))"
    return "(" + "+".join(f"({c})*x**{k}" for k, c in enumerate(coefficients)) + ")"


def check_product(terms, bits, spread=1):
    """f = terms^2 - 4 - a b / 2^n falls through 0 just once on [0, 1]; a b has `bits` bits.

    With a `spread` above 1 the coefficients differ, so that no common factor can be taken out.
    """
    rng, n = random.Random(terms * bits), bits - 1 - (terms - 1).bit_length()
    a, b = (long_coefficients(rng, terms, size, spread) for size in (n // 2, n - n // 2))
    left, level = f"{as_text(a)}*{as_text([-c for c in b])}/2**{n}", 4 - terms**2
    text = f"{left} + {-level}"

    def f(x):
        p, q = (sum(c * Fraction(x) ** k for k, c in enumerate(poly)) for poly in (a, b))
        return -p * q / 2**n - level

    def assert_is_the_root(boxes):
        (side,) = (box["x"] for box in boxes)
        assert f(side.lo) >= 0 >= f(side.hi)
        assert 0 <= side.lo <= side.hi <= side.lo + Fraction(1, 10**6)

    verdict = co.prove(f"{left} >= {level}", (0, 1))
    assert verdict.answer is False
    assert f(verdict.witness["x"]) < 0
    assert co.prove(f"{left} >= {level - 4}", (0, 1)).answer is True
    verdict = co.solvable(text, (0, 1))
    assert verdict.answer is True
    assert f(verdict.witness.box["x"].lo) >= 0 >= f(verdict.witness.box["x"].hi)
    found = co.roots(text, (0, 1))
    assert found.complete
    assert_is_the_root(found.isolated)
    for system in [[text], [text, "y - x"]][: 1 + (terms == 8)]:
        solved = co.solve_polynomials(system)
        assert solved.degree == 2 * terms - 2
        assert_is_the_root(solved.real_solutions(box={"x": (0, 1)}))


def cases():
    """Every size that fills its words for 2^k terms, and three for each other number of terms."""
    for terms in range(8, 65):
        is_power_of_two = terms.bit_count() == 1
        for bits in range(512, 8193, 64) if is_power_of_two else (512, 64 * (terms + 9), 8192):
            yield from ((terms, bits, spread) for spread in (1, 1000))


def main():
    failures, start = 0, time.perf_counter()
    for case in cases():
        try:
            check_product(*case)
        except Exception as error:
            failures += 1
            print(f"check_product{case}: {error!r:.200}", flush=True)
    seconds = time.perf_counter() - start
    print(f"{len(list(cases())):,} long products, {failures} failures, {seconds:.0f} s")
    return failures


if __name__ == "__main__":
    sys.exit(bool(main()))
