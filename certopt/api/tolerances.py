"""What a search aims at, given the user's tolerance."""

from gmpy2 import mpq

from certopt.core.numbers import Exact


def aim(tol: Exact, certificate: bool = False) -> Exact:
    """A little less, so that printed bounds meet it too. The checker's cruder bounds need more."""
    return tol * (mpq(1, 4) if certificate else mpq(31, 32))
