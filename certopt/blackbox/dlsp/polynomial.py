"""A fit as an exact polynomial on the cube."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from flint import fmpq_mpoly, fmpz_mat
from gmpy2 import mpq

from certopt.algebra.terms import polynomial_ring
from certopt.algebra.values import from_fmpq, to_fmpq
from certopt.backends.base import Array, Floats
from certopt.blackbox.dlsp import series
from certopt.core.numbers import Exact
from certopt.expr.expression import Expr, constant


def _legendre_to_chebyshev(size: int) -> Array:
    """Column k holds 4^(size - 1) P_k, whose Chebyshev coefficients are whole."""
    matrix = np.zeros((size, size), dtype=object)
    central = [math.comb(2 * j, j) for j in range(size)]
    for k in range(size):
        for j in range(k + 1):
            matrix[abs(k - 2 * j), k] += central[j] * central[k - j] * 4 ** (size - 1 - k)
    return matrix


def _chebyshev_to_monomials(size: int) -> Array:
    matrix = np.zeros((size + 1, size + 1), dtype=object)
    matrix[0, 0] = matrix[1, 1] = 1
    for k in range(2, size):
        matrix[:, k] = 2 * np.roll(matrix[:, k - 1], 1) - matrix[:, k - 2]
    return matrix[:size, :size]


def _along(tensor: Array, matrix: Array, axes: Iterable[int]) -> Array:
    """Whole numbers, with each of those axes multiplied by a square matrix."""
    left = fmpz_mat(matrix.tolist())
    for axis in axes:
        moved = np.moveaxis(tensor, axis, 0)
        product = left * fmpz_mat(moved.reshape(len(moved), -1).tolist())
        entries = np.array(list(map(int, product.entries())), dtype=object)
        tensor = np.moveaxis(entries.reshape(moved.shape), 0, axis)
    return tensor


@dataclass(frozen=True, eq=False)
class Polynomial:
    """`unit` times a Chebyshev series with the whole coefficients `numerators`."""

    numerators: Array
    unit: Exact

    @classmethod
    def of(cls, numerators: Array, unit: Exact, basis: str) -> Self:
        if basis == "chebyshev":
            return cls(numerators, unit)
        size, dimension = len(numerators), numerators.ndim
        converted = _along(numerators, _legendre_to_chebyshev(size), range(dimension))
        return cls(converted, unit / 4 ** ((size - 1) * dimension))

    @property
    def dimension(self) -> int:
        return self.numerators.ndim

    @cached_property
    def degree(self) -> int:
        degrees = series.total_degrees(len(self.numerators), self.dimension)
        return int(degrees[self.numerators != 0].max(initial=0))

    @cached_property
    def doubles(self) -> Floats:
        """The coefficients, each rounded once."""
        return _rounded(self.numerators * self.unit)

    def scaled_gradient(self) -> tuple[Floats, list[mpq]]:
        """The series of the derivatives of `whole`, divided by the numbers returned with them.

        Each coefficient is rounded once.
        """
        padded = self.numerators
        if len(padded) == 1:
            padded = np.zeros((2,) * self.dimension, dtype=object)
        matrix = series.differentiation(len(padded)).astype(int)
        slopes = [_along(padded, matrix, [axis]) for axis in range(self.dimension)]
        scales = [mpq(2) ** int(np.abs(slope).max()).bit_length() for slope in slopes]
        return np.stack([_rounded(slope / scale) for slope, scale in zip(slopes, scales)]), scales

    def derivative_bound(self, order: int) -> Exact:
        """No derivative of `whole` of that order, along a v with all |v_i| <= 1, exceeds this."""
        # |T_k^(j)| <= k^(2j) on [-1, 1], and the sum of the squared orders is at most |nu|^2.
        return mpq(self._size * self.degree ** (2 * order))

    @cached_property
    def _size(self) -> Exact:
        return mpq(np.abs(self.numerators).ravel()[1:].sum())

    @cached_property
    def whole(self) -> fmpq_mpoly:
        """The polynomial divided by `unit`, as a FLINT polynomial in monomials."""
        matrix = _chebyshev_to_monomials(len(self.numerators))
        monomials = _along(self.numerators, matrix, range(self.dimension))
        terms = {orders: int(c) for orders, c in np.ndenumerate(monomials) if c}
        return polynomial_ring(self.dimension).from_dict(terms)

    def __call__(self, point: Sequence[Exact]) -> Exact:
        return self.unit * from_fmpq(self.whole(*map(to_fmpq, point)))

    def formula(self, variables: Sequence[Expr]) -> Expr:
        """The polynomial in these terms, written so that intervals evaluate it stably."""
        tables = []
        for t in variables:
            table = [constant(mpq(1)), t]
            for k in range(2, len(self.numerators)):
                half = table[k // 2]
                table.append(2 * half * table[k // 2 + 1] - t if k % 2 else 2 * half**2 - 1)
            tables.append(table)

        def nested(terms: Any, axis: int) -> Expr:
            if axis == self.dimension:
                return constant(terms * self.unit)
            parts = [
                nested(part, axis + 1) * tables[axis][k] if k else nested(part, axis + 1)
                for k, part in enumerate(terms)
                if np.any(part != 0)
            ]
            return sum(parts[1:], parts[0]) if parts else constant(mpq(0))

        return nested(self.numerators, 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Polynomial, (self.numerators, self.unit)  # FLINT's polynomials do not pickle


def _rounded(numbers: Array) -> Floats:
    return np.asarray(numbers.astype(np.float64))


def dyadic(terms: Floats, exponent: int) -> tuple[Array, Exact]:
    """The multiples of 2^exponent nearest to `terms`, as whole numbers and that unit."""
    whole = np.frompyfunc(int, 1, 1)(np.rint(np.ldexp(terms, -exponent)))
    return np.asarray(whole, dtype=object), mpq(2) ** exponent
