"""Chebyshev series on the cube [-1, 1]^n in doubles, with proved bounds on every rounding.

The work is matrix products, which a tape would run a hundred times slower. The bounds are made
beforehand: a sum of k products, in any order and rounding mode, fused or not, is off by at most
k * UNIT times the sum of their sizes (to first order; `_up` covers the rest), and by `_TINY` for
underflow. Overflow gives an infinity or NaN, which passes no test here.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from gmpy2 import mpq, mpz

from certopt.backends.base import Array, Floats, Mask
from certopt.backends.rounding import doubles_around
from certopt.core.numbers import from_double

# Not powers or decimals, whose value depends on the rounding mode at import.
UNIT, _TINY = float.fromhex("0x1p-52"), float.fromhex("0x1p-900")


def _up(bound: Floats) -> Floats:
    """Above the true value of a positive expression that took fewer than 2^27 roundings."""
    return bound * (1 + 2.0**-24) + _TINY


def _sizes(flat: Floats) -> Floats:
    return np.abs(flat) @ np.ones(flat.shape[-1])


@lru_cache(maxsize=256)
def _restriction(shift: mpq, scale: mpq, size: int) -> Floats:
    """Row k holds the coefficients of T_k(shift + scale * v), each within one rounding."""
    if size & (size - 1) or size < 32:
        return _restriction(shift, scale, max(32, 1 << size.bit_length()))[:size, :size].copy()
    common = mpz(shift.denominator * scale.denominator)
    a, b = mpz(shift * common), mpz(scale * common)
    # Row k is kept times common^k, which makes it whole.
    rows = np.zeros((size, size + 1), dtype=object)
    rows[0, 0], rows[1, :2] = 1, (a, b)
    for k in range(1, size - 1):
        row = rows[k]
        doubled = np.concatenate([row[1:], [0]]) + np.concatenate([[0], row[:-1]])  # 2 v row
        doubled[1] += row[0]
        rows[k + 1] = 2 * a * row + b * doubled - common**2 * rows[k - 1]
    return np.array([[float(mpq(c, common**k)) for c in row[:size]] for k, row in enumerate(rows)])


@lru_cache(maxsize=64)
def _markov_weights(shape: tuple[int, ...]) -> Floats:
    """For each term, the bounds on the cube of its basis function and of its n derivatives."""
    orders = np.indices(shape).reshape(len(shape), -1).T
    return np.concatenate([np.ones((len(orders), 1)), orders**2], axis=1)


class Linearization(NamedTuple):
    """On the cube, g is within `spread` of `constant`, and its Jacobian within about `bend` of
    `matrix`. Shapes are (B, n) and (B, n, n).
    """

    constant: Floats
    spread: Floats
    matrix: Floats
    bend: Floats


@dataclass(frozen=True)
class SeriesBatch:
    """B systems of n polynomials in n variables.

    `terms` is shaped (B, n, m_1, ..., m_n). On the cube, each true polynomial is within its entry
    in `errors` (B, n) of the series.
    """

    terms: Floats
    errors: Floats

    @classmethod
    def from_rounded(cls, terms: Floats) -> Self:
        """From the true coefficients, each rounded once."""
        sizes = np.abs(terms).reshape(*terms.shape[:2], -1).sum(axis=2)
        return cls(terms, _up(UNIT * sizes))

    def __getitem__(self, rows: Array | slice) -> "SeriesBatch":
        return SeriesBatch(self.terms[rows], self.errors[rows])

    @classmethod
    def stacked(cls, rows: Array, errors: Floats) -> Self:
        """From an array of each system's terms, whose shapes may differ."""
        shapes = {row.shape for row in rows}
        if len(shapes) == 1:
            return cls(np.array(rows.tolist()), errors)
        terms = np.zeros((len(rows), *map(max, zip(*shapes))))
        for padded, row in zip(terms, rows):
            padded[tuple(map(slice, row.shape))] = row
        return cls(terms, errors)

    @property
    def _flat(self) -> Floats:
        return self.terms.reshape(*self.errors.shape, math.prod(self.terms.shape[2:]))

    @property
    def _linear_places(self) -> list[int]:
        return [math.prod(self.terms.shape[axis:]) for axis in range(3, self.terms.ndim + 1)]

    def restricted(self, axis: int, maps: Sequence[tuple[mpq, mpq]]) -> "SeriesBatch":
        """Each system with its own shift + scale * v in place of one variable.

        It must hold that |shift| + |scale| <= 1.
        """
        size = self.terms.shape[2 + axis]
        # A row is a series bounded by 1, so its squares sum to at most 2 (Parseval), and its sizes
        # to at most sqrt(2 size).
        rounding = (size + 2) * math.sqrt(2 * size) * UNIT * _sizes(self._flat)
        after = math.prod(self.terms.shape[3 + axis :])
        matrices = np.array([_restriction(shift, scale, size) for shift, scale in maps])
        lines = self.terms.reshape(len(maps), -1, size, after)
        terms = lines[..., 0] @ matrices if after == 1 else matrices.swapaxes(1, 2)[:, None] @ lines
        return SeriesBatch(terms.reshape(self.terms.shape), _up(self.errors + rounding))

    def trimmed(self, axis: int, negligible: Floats) -> "SeriesBatch":
        """Without the top orders in one variable that add at most `negligible` to the errors."""
        size = self.terms.shape[2 + axis]
        after = math.prod(self.terms.shape[3 + axis :])
        sizes = np.abs(self.terms).reshape(*self.errors.shape, -1, size * after)
        sizes = np.ones(sizes.shape[2]) @ sizes  # several times quicker than `sum`
        by_order = sizes.reshape(*self.errors.shape, size, after) @ np.ones(after)
        tails = by_order[..., ::-1].cumsum(axis=2)[..., ::-1]
        kept = max(2, int((~(tails <= negligible[..., None])).any(axis=(0, 1)).sum()))
        if kept >= size:
            return self
        terms = np.ascontiguousarray(self.terms[(slice(None),) * (2 + axis) + (slice(kept),)])
        return SeriesBatch(terms, _up(self.errors + tails[..., kept]))

    def combined(self, matrices: Floats) -> "SeriesBatch":
        """Each system multiplied by its matrix (B, n, n)."""
        flat = self._flat
        each = _up(self.errors + (flat.shape[1] + 1) * UNIT * _sizes(flat))
        errors = _up((np.abs(matrices) @ each[..., None])[..., 0])
        return SeriesBatch((matrices @ flat).reshape(self.terms.shape), errors)

    def linearization(self) -> Linearization:
        """Every m_i must be at least 2."""
        flat, shape = self._flat, self.terms.shape[2:]
        linear = self._linear_places
        matrix = flat[..., linear]
        sizes = np.abs(flat)
        sizes[..., [0, *linear]] = 0
        sums = (sizes.reshape(-1, flat.shape[2]) @ _markov_weights(shape)).reshape(
            *self.errors.shape, len(shape) + 1
        )
        spread = _up(sums[..., 0] + np.abs(matrix).sum(axis=2) + self.errors)
        return Linearization(flat[..., 0], spread, matrix, sums[..., 1:])

    def preconditioned(self, preconditioners: Floats) -> tuple[Floats, Floats, Floats]:
        """The map v - Y g(v) on the cube, for matrices Y.

        Its values are within the second array (B, n) of the first, so every root of g is. The
        third (B, n) estimates the sums of the sizes in the rows of its Jacobian.
        """
        scaled = self.combined(preconditioners)
        axes = np.arange(self.errors.shape[1])
        flat, linear = scaled._flat, self._linear_places
        flat[:, axes, linear] -= 1
        errors = _up(scaled.errors + UNIT * np.abs(flat[:, axes, linear]))
        scaled = SeriesBatch(flat.reshape(self.terms.shape), errors)
        constant, spread, matrix, bend = scaled.linearization()
        return -constant, spread, _up((np.abs(matrix) + bend).sum(axis=2))


def misses(centres: Floats, radii: Floats, lo: Floats | float, hi: Floats | float) -> Mask:
    """Where centre +- radius is proved to miss [lo, hi], which holds 0."""
    return np.asarray((centres > _up(hi + radii)) | (-centres > _up(radii - lo)))


def placement_error(sides: Iterable[tuple[mpq, mpq]]) -> float:
    """How far, in units of the radius r of a side, m + r t in doubles is from its true value.

    Each of m, r and t in [-1, 1] is rounded once, and so are the product and the sum.
    """
    reach = max(2 * max(-lo, hi) / (hi - lo) for lo, hi in sides)  # (|m| + r) / r
    return doubles_around(from_double(UNIT) * (2 + 4 * reach))[1]


def normal_equation_defect(
    moments: Floats, residuals: Floats, terms: Floats, degree: int, displacement: float
) -> float:
    """A number D with |mean((y - w) q)| <= D max(|q|, |q|_k) for all q of the total degree.

    The mean and the root mean square |q|_k are over k points of the cube, and |q| is the L2 norm
    for the Chebyshev measure. D would be 0 for the exact least-squares fit w to the values y.
    `residuals` are y - w, and `moments` the means of their products with each basis function, as
    doubles give them: by the three-term recurrence, at points up to `displacement` away in each
    variable, from the coefficients `terms`, each rounded once.
    """
    count = terms.ndim
    # The recurrence loses at most 2 k^2 units at order k, and |T_k'| <= k^2. Each variable then
    # costs a product or, in w, a sum of degree + 1 of them.
    per_square = displacement + 2 * UNIT
    squares = _markov_weights(terms.shape)[:, 1:].sum(axis=1)
    sums = 2 * (count * (degree + 2) + 2) * UNIT
    largest = float(np.abs(residuals).max())
    residual_error = np.abs(terms).ravel() @ (squares * per_square + sums) + UNIT * largest
    moment_error = largest * (degree**2 * per_square + 2 * (residuals.size + 2 * count + 2) * UNIT)
    # An orthonormal basis function is T_nu times at most 2^(n/2); Cauchy-Schwarz does the rest.
    length = (np.abs(moments).max() + moment_error) * math.sqrt(2**count * moments.size)
    return float(_up(length + residual_error))
