"""The discrete least-squares polynomial of a function on a box."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from numbers import Rational
from typing import Any, Unpack

import numpy as np
from gmpy2 import iroot, mpq

from certopt.backends.base import Floats
from certopt.backends.chebyshev import normal_equation_defect
from certopt.backends.environment import shielded
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.critical import Found, check_solver, critical_points
from certopt.blackbox.dlsp.mosaic import Mosaic
from certopt.blackbox.dlsp.polynomial import Polynomial, dyadic
from certopt.blackbox.dlsp.results import FitCriticalPoints
from certopt.blackbox.dlsp.source import (
    MAX_EVALUATIONS,
    Region,
    SamplingKeywords,
    SolverKeywords,
    Source,
    open_source,
    read_options,
)
from certopt.blackbox.sampling import BudgetSpent, calls_user_function
from certopt.core.budget import Budget, whole_number
from certopt.core.errors import InputError, brief
from certopt.core.numbers import Exact, binary_exponent, to_end
from certopt.core.printing import count_text
from certopt.expr.expression import Expr, constant, variable
from certopt.problems.options import positive_number
from certopt.results.box import Box, box_of
from certopt.results.interval import interval_of
from certopt.results.result import NOT_IN_JSON, Result, Rows, json_data
from certopt.results.roots import CriticalPoint

MAX_DEGREE = 250
MAX_TENSOR = 2_000_000
# Random samples need a dense system with a row and a column for each coefficient.
MAX_RANDOM_COEFFICIENTS = 3_000
_SAMPLINGS = ("grid", "random")
# The coefficients keep this many bits of the largest value. The last few of a double are rounding
# error, which would hide a polynomial's zero coefficients and its symmetries.
COEFFICIENT_BITS = 48
_NOISE_BITS = 12


def check_degree(degree: int, dimension: int) -> None:
    if degree > MAX_DEGREE:
        raise InputError(f"the degree {degree:,} is past the limit of {MAX_DEGREE}")
    if (entries := (degree + 1) ** dimension) > MAX_TENSOR:
        raise InputError(
            f"degree {degree} in {dimension} variables needs an array of {entries:,} coefficients, "
            f"past the limit of {MAX_TENSOR:,}"
        )


@dataclass(frozen=True)
class Design:
    """What to fit, and where to sample: `size` nodes for each variable, or that many points."""

    dimension: int
    degree: int
    basis: str
    sampling: str
    size: int
    seed: int

    @property
    def coefficients(self) -> int:
        return math.comb(self.dimension + self.degree, self.degree)

    @property
    def samples(self) -> int:
        return int(self.size**self.dimension) if self.sampling == "grid" else self.size

    def check(self, most: int) -> None:
        check_degree(self.degree, self.dimension)
        if self.samples > most:
            raise InputError(
                f"degree {self.degree} in {count_text(self.dimension, 'variable')} needs "
                f"{self.samples:,} samples, past max_evaluations={most:,}"
            )
        if self.sampling == "random" and self.coefficients > MAX_RANDOM_COEFFICIENTS:
            raise InputError(
                f"degree {self.degree} needs {self.coefficients:,} coefficients, past the limit of "
                f'{MAX_RANDOM_COEFFICIENTS:,} for random samples: use sampling="grid"'
            )


def check_choices(basis: Any, sampling: Any) -> None:
    for name, given, known in (("basis", basis, series.BASES), ("sampling", sampling, _SAMPLINGS)):
        if not isinstance(given, str) or given not in known:
            raise InputError(f"unknown {name} {brief(given)}: use {', '.join(known)}")


def read_design(
    dimension: int, degree: Any, basis: Any, sampling: Any, samples: Any, seed: Any, most: int
) -> Design:
    check_choices(basis, sampling)
    degree = whole_number(degree, "degree", 0)
    check_degree(degree, dimension)
    terms = math.comb(dimension + degree, degree)
    least = (degree + 1) ** dimension if sampling == "grid" else terms
    if samples is not None and (samples := whole_number(samples, "samples")) < least:
        raise InputError(f"degree {degree} needs at least {least:,} samples, not {samples:,}")
    if sampling == "random":
        size = samples or math.ceil(4 * terms * math.log(4 * terms))
    elif samples is None:
        size = max(degree + 1, min(2 * (degree + 1), int(iroot(most, dimension)[0])))
    else:
        size = int(iroot(samples, dimension)[0])
    design = Design(dimension, degree, basis, sampling, size, whole_number(seed, "seed", 0))
    design.check(most)
    return design


@dataclass(frozen=True)
class Sampled:
    """Points of the cube, the values there, and the weights of the points, which sum to 1."""

    points: Floats
    values: Floats
    weights: Floats


def sample(source: Source, region: Region, design: Design) -> Sampled:
    if design.sampling == "grid":
        nodes, weights = series.nodes(design.size, design.basis)
        points = series.tensor_grid([nodes] * design.dimension)
        weights = np.ravel(math.prod(np.ix_(*[weights] * design.dimension)))
    else:
        points = series.random_points(design.size, design.dimension, design.seed)
        # The Legendre polynomials are orthogonal for the uniform measure, which weights restore.
        weights = np.prod(1 - points**2, axis=1) ** (0.5 * (design.basis == "legendre"))
        weights /= weights.sum()
    return Sampled(points, source(region.place(points))[0], weights)


def _least_squares(design: Design, sampled: Sampled) -> Floats:
    degree, basis, dimension = design.degree, design.basis, design.dimension
    level = np.median(sampled.values)  # kept apart, so that it rounds into no other coefficient
    values = sampled.values - level
    if design.sampling == "grid":
        grid = values.reshape((design.size,) * dimension)
        terms = series.truncated(series.interpolant(grid, basis), degree)
    else:
        is_used = series.total_degrees(degree + 1, dimension) <= degree
        lengths = np.sqrt(series.mean_squares(degree + 1, dimension, basis)[is_used])
        gram = np.zeros((len(lengths), len(lengths)))
        for rows, block in series.design_rows(sampled.points, degree, basis):
            block *= np.sqrt(sampled.weights[rows, None]) / lengths
            gram += block.T @ block
        inverse, terms = np.linalg.pinv(gram, hermitian=True), np.zeros(is_used.shape)
        for _ in range(2):  # the second pass recovers what the normal equations lose
            weighted = (values - series.evaluate(terms, sampled.points, basis)) * sampled.weights
            terms[is_used] += inverse @ (_moments(design, sampled, weighted) / lengths) / lengths
    terms.flat[0] += level
    return terms


def _moments(design: Design, sampled: Sampled, values: Floats) -> Floats:
    """The sums of `values` times each basis function."""
    degree, dimension = design.degree, design.dimension
    if design.sampling == "random":
        blocks = series.design_rows(sampled.points, degree, design.basis)
        return np.asarray(sum(values[rows] @ block for rows, block in blocks))
    matrix = series.vandermonde(series.nodes(design.size, design.basis)[0], degree, design.basis)
    sums = series.along_axes(values.reshape((design.size,) * dimension), [matrix.T] * dimension)
    return np.asarray(sums[series.total_degrees(degree + 1, dimension) <= degree])


def _residuals(design: Design, sampled: Sampled, terms: Floats) -> Floats:
    if design.sampling == "random":
        return sampled.values - series.evaluate(terms, sampled.points)
    matrix = series.vandermonde(series.nodes(design.size, design.basis)[0], design.degree)
    return np.asarray(sampled.values - series.along_axes(terms, [matrix] * terms.ndim).ravel())


def defect(fitted: "Fit", design: Design, sampled: Sampled) -> float:
    """A proved bound on how far a Chebyshev fit is from solving its normal equations."""
    terms = fitted._polynomial.doubles
    residuals = _residuals(design, sampled, terms)
    moments = _moments(design, sampled, residuals) / len(residuals)
    displacement = fitted._region.displacement
    return normal_equation_defect(moments, residuals, terms, design.degree, displacement)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """A polynomial of total degree at most `degree` that fits a function's values on `box`.

    `coefficients` maps orders (k_1, ..., k_n) to the exact dyadic factor of the product of the
    basis polynomials of those orders, in the variables scaled to [-1, 1]. Zeros are left out.
    `error` is the discrete L2 error: the root of the weighted mean square of the differences at
    the samples. `max_error` is the largest of them. Neither bounds the error between samples.
    """

    box: Box
    degree: int
    basis: str
    sampling: str
    coefficients: dict[tuple[int, ...], Fraction] = field(metadata=NOT_IN_JSON)
    error: float
    max_error: float
    evaluations: int
    _region: Region
    _polynomial: Polynomial

    @shielded
    def __call__(self, *coordinates: Any) -> Any:
        """The value: exact if each coordinate is an int or a Fraction, else a float or an array."""
        if len(coordinates) != len(self.box):
            raise InputError(f"the fit has {len(self.box)} variables, not {len(coordinates)}")
        if all(isinstance(x, Rational) for x in coordinates):
            sides = zip(
                (mpq(int(x.numerator), int(x.denominator)) for x in coordinates), self._region.sides
            )
            return to_end(self._polynomial([(2 * x - a - b) / (b - a) for x, (a, b) in sides]))
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(np.float64)
        in_cube = self._region.in_cube(points.reshape(-1, len(coordinates)))
        values = series.evaluate(self._polynomial.doubles, in_cube).reshape(points.shape[:-1])
        return values if values.ndim else float(values)

    def to_expr(self) -> Expr:
        """The same polynomial as a formula in the variables of the box."""
        sides = zip(self._region.names, self._region.sides)
        return self._polynomial.formula(
            [(variable(x) - constant((a + b) / 2)) * constant(2 / (b - a)) for x, (a, b) in sides]
        )

    @shielded
    def critical_points(
        self, *, tol: Any = 1e-12, solver: str = "auto", **options: Unpack[SolverKeywords]
    ) -> FitCriticalPoints:
        """All points of the box where the polynomial's gradient is zero, with proof."""
        with Budget(read_options(options, SolverKeywords)) as budget:
            tol = positive_number(tol, "tol")
            check_solver(solver, self._polynomial.degree, len(self.box))
            return self._listed(self._solved(tol, solver, budget), tol, budget)

    def _solved(self, tol: Exact, solver: str, budget: Budget) -> Found:
        width = 2 * tol / max(hi - lo for lo, hi in self._region.sides)
        return critical_points(self._polynomial, width, solver, budget)

    def _listed(self, found: Found, tol: Exact, budget: Budget) -> FitCriticalPoints:
        region, count = self._region, len(self.box)
        kinds: dict[str, list[CriticalPoint]] = {"minima": [], "maxima": [], "saddles": []}
        unresolved, reason = list(found.unresolved), found.reason
        for point in sorted(found.points, key=lambda point: point.value):
            is_regular = point.negative + point.positive == count
            if not is_regular and not (point.negative and point.positive):
                unresolved.append(point.box)
                reason = reason or "the Hessian does not tell the kind of a singular critical point"
                continue
            kind = "saddles" if point.negative and point.positive else "minima"
            box = region.exact_box(point.box)
            kinds["maxima" if point.negative == count else kind].append(
                CriticalPoint(
                    box, box.mid, interval_of(*point.value), point.negative if is_regular else None
                )
            )
        return FitCriticalPoints(
            minima=tuple(kinds["minima"]),
            maxima=tuple(kinds["maxima"][::-1]),
            saddles=tuple(kinds["saddles"]),
            unresolved=tuple(map(region.exact_box, unresolved)),
            complete=not unresolved,
            converged=reason is None,
            reason=reason,
            tol=to_end(tol),
            solver=found.solver,
            work=budget.work(),
            _surface=self._surface,
        )

    @property
    def _surface(self) -> Mosaic:
        return Mosaic.of_series(self._region, self._polynomial.doubles)

    def _rows(self) -> Rows:
        terms = count_text(len(self.coefficients), f"{self.basis.title()} coefficient")
        samples = count_text(self.evaluations, f"{self.sampling} sample")
        return [
            ("fit", f"degree {self.degree}, {terms}, {samples}"),
            ("on", str(self.box)),
            ("error", f"{self.error:.2g} (discrete L2), at most {self.max_error:.2g}   heuristic"),
        ]

    def to_dict(self) -> dict[str, Any]:
        terms = [{"orders": k, "value": value} for k, value in self.coefficients.items()]
        return {**super().to_dict(), "coefficients": json_data(terms)}


def fit_samples(
    region: Region, design: Design, sampled: Sampled, noise: Exact, budget: Budget
) -> Fit:
    """Rounding the coefficients moves the fit by a few units of the last bit kept, or by a
    thousandth of `noise` if that is more; shorter coefficients make exact solving faster."""
    exponent = math.frexp(np.abs(sampled.values).max())[1] - COEFFICIENT_BITS
    if noise:
        exponent = max(exponent, binary_exponent(noise / design.coefficients) - _NOISE_BITS)
    numerators, unit = dyadic(_least_squares(design, sampled), exponent)
    polynomial = Polynomial.of(numerators, unit, design.basis)
    residuals = _residuals(design, sampled, polynomial.doubles)
    largest = float(np.abs(residuals).max())
    used = np.argwhere(numerators != 0).tolist()
    return Fit(
        box=box_of(region.names, region.sides),
        degree=design.degree,
        basis=design.basis,
        sampling=design.sampling,
        coefficients={k: numerators[k] * Fraction(to_end(unit)) for k in map(tuple, used)},
        error=largest * math.sqrt(sampled.weights @ (residuals / (largest or 1)) ** 2),
        max_error=largest,
        evaluations=design.samples,
        guarantee="heuristic",
        assumption="the error between the samples is like the error at them",
        work=budget.work(),
        _region=region,
        _polynomial=polynomial,
    )


def sample_all(source: Source, region: Region, design: Design) -> Sampled:
    """A fit needs every one of its samples, so a spent budget leaves no result to give."""
    try:
        return sample(source, region, design)
    except BudgetSpent as spent:
        raise InputError(
            f"{spent} after {source.evaluations:,} of the {design.samples:,} samples that degree "
            f"{design.degree} needs: raise timeout, or take fewer samples"
        ) from None


@calls_user_function
def fit(
    func: Callable[..., Any],
    box: Any,
    degree: int,
    *,
    basis: str = "chebyshev",
    sampling: str = "grid",
    samples: int | None = None,
    seed: int = 0,
    noise: Any = 0,
    accuracy: Any = None,
    vectorized: bool | None = None,
    max_evaluations: int = MAX_EVALUATIONS,
    **options: Unpack[SamplingKeywords],
) -> Fit:
    """Fit a polynomial of total degree `degree` to `func(x, y, ...)` on `box`, by least squares.

    The samples lie on the tensor grid of the basis's Gauss nodes, or at random with the Chebyshev
    density. `noise` bounds the error of each value. An `accuracy` is passed on to `func` under
    that keyword.
    """
    with Budget(read_options({"timeout": math.inf, **options}, SamplingKeywords)) as budget:
        region = Region.read(box, func)
        source = open_source(func, region, budget, noise, vectorized, max_evaluations)
        source.ask_for(accuracy)
        design = read_design(len(region), degree, basis, sampling, samples, seed, source.most)
        sampled = sample_all(source, region, design)
        return fit_samples(region, design, sampled, source.noise, budget)
