"""What a search aims at, given the user's tolerance."""

from gmpy2 import mpq

from certopt.core.numbers import Exact, try_exact
from certopt.core.tolerance import Tolerance
from certopt.problems.options import positive_number


def read_tolerance(tol: object, rtol: object) -> Tolerance | None:
    """None if neither is given. One may be 0 if the other is not."""
    given = {name: x for name, x in (("tol", tol), ("rtol", rtol)) if x is not None}
    nonzero = {name: x for name, x in given.items() if try_exact(x, name) != 0} or given
    read = {name: positive_number(x, name) for name, x in nonzero.items()}
    return Tolerance(read.get("tol", mpq(0)), read.get("rtol", mpq(0))) if read else None


def aims(tol: Tolerance, certificate: bool) -> Tolerance:
    return Tolerance(*(aim(part, certificate) for part in tol))


def aim(tol: Exact, certificate: bool = False) -> Exact:
    """A little less, so that printed bounds meet it too. The checker's cruder bounds need more."""
    return tol * (mpq(1, 4) if certificate else mpq(31, 32))
