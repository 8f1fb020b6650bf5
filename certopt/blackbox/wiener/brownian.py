"""A Brownian path to experiment on."""

from hashlib import blake2b
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np

from certopt.core.budget import whole_number
from certopt.core.errors import InputError, brief
from certopt.core.numbers import approximately, binary_exponent, try_exact
from certopt.problems.calls import Number
from certopt.problems.options import positive_number

# The point n / 2**e, with n odd or the pair (0, 0).
Dyadic: TypeAlias = tuple[int, int]

_MOST_REMEMBERED = 500_000
# A rational that is not dyadic is cut off after this many bits, far beyond what a double shows.
_RATIONAL_BITS = 160
_LARGEST_EXPONENT, _SMALLEST_EXPONENT = 1000, -1100
# `minimum` drops a cell once its chance of holding a lower value is under exp(-this).
_NEGLIGIBLE = 25
_quantile = NormalDist().inv_cdf


def _dyadic(n: int, e: int) -> Dyadic:
    twos = (n & -n).bit_length() - 1
    return (n >> twos, e - twos) if n else (0, 0)


class BrownianPath:
    """A path of Brownian motion on the real line, 0 at 0: `path(x)` for a number or an array.

    Values are drawn when first needed, by Lévy's construction. They depend on the seed alone, not
    on the order of the calls, so copies of a path in other processes agree.

    Parameters
    ----------
    seed : int, default 0
    volatility : number, default 1
        The standard deviation of the change over a unit interval.

    Examples
    --------
    >>> import certopt as co
    >>> path = co.blackbox.BrownianPath(seed=1)
    >>> path(0), path.minimum() <= path(0.5)
    (0.0, True)
    """

    def __init__(self, seed: int = 0, *, volatility: Number = 1) -> None:
        self.seed = whole_number(seed, "seed", 0)
        self.volatility = approximately(positive_number(volatility, "volatility"))
        self._known: dict[Dyadic, float] = {(0, 0): 0.0}

    def __call__(self, x: Any) -> Any:
        if isinstance(x, float) or np.ndim(x) == 0:
            return self.volatility * self._standard(self._read(x))
        points = np.asarray(x)
        return np.array([self(point) for point in points.ravel().tolist()]).reshape(points.shape)

    def minimum(self, interval: tuple[float, float] = (0, 1), *, tol: float = 1e-7) -> float:
        """A value of the path that is all but sure to be within `tol` of its least there."""
        gap = approximately(positive_number(tol, "tol"))
        a, b = map(float, interval)
        if not a < b:
            raise InputError(f"the interval must have lo < hi, not {brief(interval)}")
        cells = [(a, self(a), b, self(b))]
        least = min(cells[0][1::2])
        while cells:
            halves: list[tuple[float, float, float, float]] = []
            for p, u, q, v in cells:
                exponent = 2 * (u - least + gap) * (v - least + gap) / (q - p)
                if exponent < _NEGLIGIBLE * self.volatility**2 and p < (x := p / 2 + q / 2) < q:
                    least = min(least, middle := self(x))
                    halves += (p, u, x, middle), (x, middle, q, v)
            cells = halves
        return float(least)

    @staticmethod
    def _read(x: object) -> Dyadic:
        if isinstance(x, float) and abs(x) < 2.0**_LARGEST_EXPONENT:
            n, d = x.as_integer_ratio()
            return _dyadic(n, d.bit_length() - 1)
        number = try_exact(x, "x")
        if number is None or not abs(number) < 2**_LARGEST_EXPONENT:
            raise InputError(f"x must be a real number below 2**1000 in size, not {brief(x)}")
        e = _RATIONAL_BITS - max(min(binary_exponent(number), 0), _SMALLEST_EXPONENT)
        top, bottom = number.as_integer_ratio()
        return _dyadic(int((top << e) // bottom), e)

    def _standard(self, point: Dyadic) -> float:
        if len(self._known) > _MOST_REMEMBERED:
            self._known = {(0, 0): 0.0}
        known, waiting = self._known, [point]
        while waiting:
            n, e = top = waiting[-1]
            if top in known:
                waiting.pop()
                continue
            if abs(n) == 1 and e <= 0:
                # 1, 2, 4, ... each continue the path outward from the one before.
                first = second = (n, e + 1) if e else (0, 0)
                deviation = 2.0 ** ((-e - 1) / 2) if e else 1.0
            else:
                first, second = _dyadic(n - 1, e), _dyadic(n + 1, e)
                deviation = 2.0 ** ((-e - 1) / 2)
            if first in known and second in known:
                known[top] = (known[first] + known[second]) / 2 + deviation * self._normal(top)
            else:
                waiting += first, second
        return known[point]

    def _normal(self, point: Dyadic) -> float:
        digest = blake2b(b"%x %x %x" % (self.seed, *point), digest_size=8).digest()
        return _quantile(((int.from_bytes(digest, "big") >> 12) + 0.5) / 2**52)

    def __repr__(self) -> str:
        return f"BrownianPath({self.seed}, volatility={self.volatility!r})"

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_known": {(0, 0): 0.0}}
