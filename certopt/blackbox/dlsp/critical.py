"""The critical points of an exact polynomial in the cube, with proof, by either of two solvers."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import fmpq_mat
from gmpy2 import mpq

from certopt.algebra.points import disjoint_boxes
from certopt.algebra.stopping import Stopped, poll
from certopt.algebra.systems import MAX_BEZOUT_NUMBER, estimated_seconds, solve_system
from certopt.algebra.values import from_fmpq, to_fmpq
from certopt.backends.base import Floats
from certopt.backends.chebyshev import SeriesBatch
from certopt.backends.float64 import best_float64
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.mosaic import holds
from certopt.blackbox.dlsp.polynomial import Polynomial
from certopt.blackbox.dlsp.subdivision import CONTRACTION, Subdivided, early_end, subdivide
from certopt.core.budget import Budget, interrupted
from certopt.core.errors import InputError, brief
from certopt.core.numbers import Exact, binary_exponent, from_double, magnitude
from certopt.engine.clusters import cluster_labels, merged

SOLVERS = ("auto", "subdivision", "parametrization")
# "auto" hands what subdivision left undecided to the exact solver if that should take less.
_FALLBACK_SECONDS = 4
# What may be dropped of a gradient, relative to its largest term: first for speed, then nothing.
_NEGLIGIBLE = (2.0**-30, 0.0)
_BOXES_PER_SOLUTION = 64
_LEAST_BOXES = 20_000
_SHARP = mpq(1, 2**36)
_SHARPEST = mpq(1, 2**300)

ExactBox: TypeAlias = Sequence[tuple[Exact, Exact]]


class Point(NamedTuple):
    """`box` holds one critical point, where the Hessian has at least that many eigenvalues of each
    sign, and the polynomial has a value in `value`."""

    box: ExactBox
    negative: int
    positive: int
    value: tuple[Exact, Exact]

    @property
    def middle(self) -> list[Exact]:
        return _middle(self.box)


@dataclass
class Found:
    """Every critical point in the closed cube is one of `points` or lies in `unresolved`."""

    solver: str
    points: list[Point] = field(default_factory=list)
    unresolved: list[ExactBox] = field(default_factory=list)
    reason: str | None = None


def check_solver(solver: Any, degree: int | None, dimension: int) -> None:
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(f"unknown solver {brief(solver)}: use {', '.join(SOLVERS)}")
    if solver == "parametrization" and degree and (degree - 1) ** dimension > MAX_BEZOUT_NUMBER:
        raise InputError(
            f"degree {degree} in {dimension} variables has the Bézout number "
            f"{(degree - 1) ** dimension:,}, past the limit of {MAX_BEZOUT_NUMBER:,} for the "
            'parametrization: use solver="subdivision"'
        )


def _middle(box: ExactBox) -> list[Exact]:
    return [(lo + hi) / 2 for lo, hi in box]


def _exact(box: Floats) -> ExactBox:
    return [(from_double(lo), from_double(hi)) for lo, hi in box.tolist()]


def _holds(outer: ExactBox, inner: ExactBox) -> bool:
    return all(a <= lo and hi <= b for (a, b), (lo, hi) in zip(outer, inner))


def _positive_eigenvalues(matrix: Any) -> int:
    """Descartes' rule is exact for a symmetric matrix, all of whose eigenvalues are real."""
    signs = [c > 0 for c in matrix.charpoly().coeffs() if c != 0]
    return sum(a != b for a, b in itertools.pairwise(signs))


class _Derivatives:
    """The gradient and the Hessian of `polynomial.whole` at exact points."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.polynomial = polynomial
        self.count = count = polynomial.dimension
        self.slopes = [polynomial.whole.derivative(i) for i in range(count)]
        self._lower = [[g.derivative(j) for j in range(i + 1)] for i, g in enumerate(self.slopes)]

    def gradient(self, point: Sequence[Exact]) -> list[Exact]:
        at = list(map(to_fmpq, point))
        return [from_fmpq(slope(*at)) for slope in self.slopes]

    def hessian(self, point: Sequence[Exact]) -> Any:
        at, axes = list(map(to_fmpq, point)), range(self.count)
        lower = [[entry(*at) for entry in row] for row in self._lower]
        return fmpq_mat([[lower[max(i, j)][min(i, j)] for j in axes] for i in axes])

    def point(self, box: ExactBox, is_regular: bool) -> Point:
        """`is_regular` says that the Hessian is singular nowhere in the box."""
        polynomial, middle = self.polynomial, _middle(box)
        radius = max(hi - lo for lo, hi in box) / 2
        # No eigenvalue moves by more than the Hessian does (Weyl), and none crosses 0 if regular.
        drift = fmpq_mat(self.count, self.count)
        for i in range(self.count * (not is_regular)):
            drift[i, i] = to_fmpq(polynomial.derivative_bound(3) * radius)
        hessian = self.hessian(middle)
        negative, positive = (_positive_eigenvalues(h - drift) for h in (-hessian, hessian))
        # Taylor's formula about the critical point has no linear term.
        value = polynomial(middle)
        error = polynomial.unit * polynomial.derivative_bound(2) * radius**2 / 2
        return Point(box, negative, positive, _shortened(value - error, value + error))

    def refined(
        self, box: ExactBox, start: Floats, preconditioner: list[list[Exact]], width: Exact
    ) -> ExactBox:
        """The root of an `Isolated` box in a box at most `width` wide."""
        radii = [(hi - lo) / 2 for lo, hi in box]
        step = mpq(2) ** (binary_exponent(width) - 24)

        def placed(point: Sequence[Exact]) -> list[Exact]:
            return [min(max(round(x / step) * step, lo), hi) for x, (lo, hi) in zip(point, box)]

        def examined(point: list[Exact]) -> tuple[Exact, list[Exact], list[Exact], list[Exact]]:
            slopes = self.gradient(point)
            moves = [sum(y * g for y, g in zip(row, slopes)) for row in preconditioner]
            return max(map(magnitude, moves)), point, slopes, moves

        size, point, slopes, moves = examined(placed(list(map(from_double, start.tolist()))))
        # A contraction's fixed point is within (the length of one step) / (1 - factor).
        while 4 * (reach := size / (1 - mpq(CONTRACTION))) * max(radii) > width:
            # Newton's step is the fast one; the contraction's own is sure to gain.
            change = self.hessian(point).solve(fmpq_mat(self.count, 1, list(map(to_fmpq, slopes))))
            tried = examined(placed([x - from_fmpq(c) for x, c in zip(point, change.entries())]))
            if tried[0] > size / 2:
                step = min(step, mpq(2) ** (binary_exponent(size * min(radii)) - 16))
                tried = examined(placed([x - r * m for x, r, m in zip(point, radii, moves)]))
            size, point, slopes, moves = tried
        reach = math.ceil(reach * max(radii) / step) * step
        return [(max(x - reach, lo), min(x + reach, hi)) for x, (lo, hi) in zip(point, box)]


def _shortened(lo: Exact, hi: Exact) -> tuple[Exact, Exact]:
    """A slightly wider interval with short ends."""
    if lo == hi:
        return lo, hi
    step = mpq(2) ** (binary_exponent(hi - lo) - 8)
    return math.floor(lo / step) * step, math.ceil(hi / step) * step


def _isolate(polynomial: Polynomial, budget: Budget) -> tuple[Subdivided, Floats, list[mpq]]:
    """The subdivision of the gradient, close doubles for its roots, and the gradient's scales."""
    terms, scales = polynomial.scaled_gradient()
    system = SeriesBatch.from_rounded(terms[None])
    bezout = polynomial.degree**polynomial.dimension
    most = (_LEAST_BOXES + _BOXES_PER_SOLUTION * bezout) * polynomial.dimension
    for negligible in _NEGLIGIBLE:
        found = subdivide(system, system.errors * 0 + negligible, most, budget)
        if found.reason or not len(found.undecided):
            break
    boxes, points = found.isolated.boxes, found.isolated.points
    if len(points):
        varying = polynomial.doubles.copy()
        varying.flat[0] = 0
        closer = series.newton(varying, points)
        points = np.where(holds(boxes, closer)[:, None], closer, points)
    return found, points, scales


def _by_subdivision(polynomial: Polynomial, width: Exact, budget: Budget) -> Found:
    subdivided, starts, scales = _isolate(polynomial, budget)
    isolated, derivatives = subdivided.isolated, _Derivatives(polynomial)
    found = Found("subdivision", reason=subdivided.reason)
    undecided = [subdivided.undecided]
    homes, points = [], []
    for k, home in enumerate(map(_exact, isolated.boxes)):
        if interrupted.is_set() or budget.seconds >= budget.options.timeout:
            found.reason = budget.exhausted()
            undecided.append(isolated.boxes[k:])
            break
        rows = isolated.preconditioners[k].tolist()
        preconditioner = [[from_double(y) / s for y, s in zip(row, scales)] for row in rows]
        sharp = min(width, _SHARP * min(hi - lo for lo, hi in home))
        homes.append(home)
        points.append(
            derivatives.point(derivatives.refined(home, starts[k], preconditioner, sharp), True)
        )
    if points:
        doubles = np.array([best_float64().enclose(point.box) for point in points])
        groups: dict[int, list[int]] = {}
        for k, label in enumerate(cluster_labels(doubles).tolist()):
            groups.setdefault(label, []).append(k)
        for group in groups.values():
            # Roots that all lie in a box with only one root are the same.
            if any(all(_holds(homes[j], points[k].box) for k in group) for j in group):
                found.points.append(points[group[0]])
            else:
                undecided.append(doubles[group])
    found.unresolved = list(map(_exact, merged(np.concatenate(undecided), best_float64())))
    if found.unresolved and not found.reason:
        found.reason = "subdivision cannot isolate a critical point that is singular or on a face"
    return found


def _by_parametrization(
    polynomial: Polynomial, width: Exact, budget: Budget, deadline: float = math.inf
) -> Found:
    def stop() -> str | None:
        return "exact solving takes too long" if budget.seconds > deadline else budget.exhausted()

    derivatives, count = _Derivatives(polynomial), polynomial.dimension
    cube = [(mpq(-1), mpq(1))] * count
    found = Found("parametrization")
    budget.spend(0, "exact")
    try:
        solutions = solve_system(derivatives.slopes, stop)
        if not solutions.is_finite:
            return Found(
                found.solver, [], [cube], "the complex critical points are infinitely many"
            )
        roots = solutions.real_points(cube, stop)
        for root, box in zip(roots, disjoint_boxes(roots, min(width, _SHARP**2), stop)):
            point = derivatives.point(box, False)
            if point.negative + point.positive < count:
                point = derivatives.point(root.box(min(width, _SHARPEST)), False)
            found.points.append(point)
            poll(stop)
    except Stopped as stopped:
        return Found(found.solver, [], [cube], str(stopped))
    return found


def critical_points(polynomial: Polynomial, width: Exact, solver: str, budget: Budget) -> Found:
    """The critical points in the closed cube, in boxes at most `width` wide.

    Subdivision is the faster in two or more variables, where "auto" solves exactly only what it
    leaves undecided.
    """
    if solver == "parametrization" or (solver == "auto" and polynomial.dimension == 1):
        return _by_parametrization(polynomial, width, budget)
    found = _by_subdivision(polynomial, width, budget)
    if solver == "subdivision" or not found.unresolved or early_end(budget):
        return found
    if estimated_seconds(_Derivatives(polynomial).slopes) > _FALLBACK_SECONDS:
        return found
    exact = _by_parametrization(polynomial, width, budget, budget.seconds + 3 * _FALLBACK_SECONDS)
    return found if exact.unresolved else exact
