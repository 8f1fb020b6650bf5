"""Chebyshev series on the cube [-1, 1]^n in doubles, with proved bounds on every rounding.

The work is matrix products, which a tape would run a hundred times slower. The bounds are made
beforehand: a sum of k products, in any order and rounding mode, fused or not, is off by at most
k * UNIT times the sum of their sizes (to first order; `_up` covers the rest), and by `_TINY` for
underflow. Overflow gives an infinity or NaN, which passes no test here.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from gmpy2 import mpq, mpz

from certopt.backends.base import Array, Floats, Mask

# Not powers or decimals, whose value depends on the rounding mode at import.
UNIT, _TINY = float.fromhex("0x1p-52"), float.fromhex("0x1p-900")


def _up(bound: Any) -> Any:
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
    """On the cube, g is within `spread` of `constant`, and its Jacobian within `bend` of `matrix`.

    Shapes are (B, n) and (B, n, n).
    """

    constant: Floats
    spread: Floats
    matrix: Floats
    bend: Floats


@dataclass(frozen=True)
class SeriesBatch:
    """B systems of n polynomials in n variables, of degree at most `degree` in each.

    `terms` is shaped (B, n, m_1, ..., m_n). On the cube, each true polynomial is within its entry
    in `errors` (B, n) of the series.
    """

    terms: Floats
    errors: Floats
    degree: int

    @classmethod
    def from_rounded(cls, terms: Floats) -> Self:
        """From the true coefficients, each rounded once."""
        sizes = np.abs(terms).reshape(*terms.shape[:2], -1).sum(axis=2)
        return cls(terms, _up(UNIT * sizes), max(terms.shape[2:]))

    def __len__(self) -> int:
        return len(self.terms)

    def __getitem__(self, rows: Array | slice) -> "SeriesBatch":
        return SeriesBatch(self.terms[rows], self.errors[rows], self.degree)

    @staticmethod
    def joined(batches: "list[SeriesBatch]") -> "SeriesBatch":
        terms = np.concatenate([batch.terms for batch in batches])
        errors = np.concatenate([batch.errors for batch in batches])
        return SeriesBatch(terms, errors, batches[0].degree)

    @property
    def _flat(self) -> Floats:
        return self.terms.reshape(*self.errors.shape, math.prod(self.terms.shape[2:]))

    def restricted(self, axis: int, parts: list[tuple[mpq, mpq]]) -> "list[SeriesBatch]":
        """For each (shift, scale), the systems with shift + scale * v in place of one variable.

        It must hold that |shift| + |scale| <= 1.
        """
        size = self.terms.shape[2 + axis]
        # A row is a series bounded by 1, so its squares sum to at most 2 (Parseval), and its sizes
        # to at most sqrt(2 size).
        rounding = (size + 2) * math.sqrt(2 * size) * UNIT * _sizes(self._flat)
        errors = _up(self.errors + rounding)
        after = math.prod(self.terms.shape[3 + axis :])
        batches = []
        for shift, scale in parts:
            matrix = _restriction(shift, scale, size)
            if after == 1:
                terms = self.terms.reshape(-1, size) @ matrix
            else:
                terms = matrix.T @ self.terms.reshape(-1, size, after)
            batches.append(SeriesBatch(terms.reshape(self.terms.shape), errors, self.degree))
        return batches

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
        return SeriesBatch(terms, _up(self.errors + tails[..., kept]), self.degree)

    def combined(self, matrices: Floats) -> "SeriesBatch":
        """Each system multiplied by its matrix (B, n, n)."""
        flat = self._flat
        each = _up(self.errors + (flat.shape[1] + 1) * UNIT * _sizes(flat))
        errors = _up((np.abs(matrices) @ each[..., None])[..., 0])
        return SeriesBatch((matrices @ flat).reshape(self.terms.shape), errors, self.degree)

    def linearization(self) -> Linearization:
        """Every m_i must be at least 2."""
        flat, shape = self._flat, self.terms.shape[2:]
        linear = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        matrix = flat[..., linear]
        sizes = np.abs(flat)
        sizes[..., [0, *linear]] = 0
        sums = (sizes.reshape(-1, flat.shape[2]) @ _markov_weights(shape)).reshape(
            *self.errors.shape, len(shape) + 1
        )
        spread = _up(sums[..., 0] + np.abs(matrix).sum(axis=2) + self.errors)
        # The error is a polynomial too, so Markov's inequality bounds its derivatives.
        bend = _up(sums[..., 1:] + self.degree**2 * self.errors[..., None])
        return Linearization(flat[..., 0], spread, matrix, bend)

    def newton_image(self, preconditioners: Floats) -> tuple[Floats, Floats, Floats]:
        """The map v - Y g(v) on the cube, for matrices Y: Krawczyk's operator.

        Its values are within the second array (B, n) of the first, so every root of g is. The
        third (B, n) bounds the sums of the sizes in the rows of its Jacobian.
        """
        scaled = self.combined(preconditioners)
        count = self.errors.shape[1]
        for i in range(count):
            place: Any = (slice(None), i, *np.eye(count, dtype=int)[i])
            scaled.terms[place] -= 1
            scaled.errors[:, i] = _up(scaled.errors[:, i] + UNIT * np.abs(scaled.terms[place]))
        constant, spread, matrix, bend = scaled.linearization()
        return -constant, spread, _up((np.abs(matrix) + bend).sum(axis=2))


def misses(centres: Floats, radii: Floats, lo: Any, hi: Any) -> Mask:
    """Where centre +- radius is proved to miss [lo, hi], which holds 0."""
    return np.asarray((centres > _up(hi + radii)) | (-centres > _up(radii - lo)))


def within_unit(centres: Floats, radii: Floats) -> Mask:
    """Where centre +- radius is proved to lie in (-1, 1)."""
    return np.asarray(_up(np.abs(centres) + radii) < 1)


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
