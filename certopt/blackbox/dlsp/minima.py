"""`local_minima` for a black box: at a given degree, with known regularity, or adaptively."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Floats
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.call import Call
from certopt.blackbox.dlsp.capture import capture
from certopt.blackbox.dlsp.cover import GRIDS, SMALL_GRIDS, Cover
from certopt.blackbox.dlsp.critical import Found, check_solver, critical_points
from certopt.blackbox.dlsp.fitting import (
    COEFFICIENT_BITS,
    Design,
    check_choices,
    fit_samples,
    read_design,
    sample,
)
from certopt.blackbox.dlsp.harvest import Harvest
from certopt.blackbox.dlsp.mosaic import Tile, radii
from certopt.blackbox.dlsp.polynomial import Polynomial, dyadic
from certopt.blackbox.dlsp.regularity import Regularity
from certopt.blackbox.dlsp.results import Minimizers
from certopt.blackbox.dlsp.seeds import Seed, seeds_of
from certopt.blackbox.dlsp.source import (
    MAX_EVALUATIONS,
    Region,
    SamplingKeywords,
    open_source,
    read_options,
)
from certopt.blackbox.dlsp.subdivision import early_end
from certopt.blackbox.sampling import BudgetSpent, calls_user_function, read_confidence
from certopt.core.budget import Budget, whole_number
from certopt.core.errors import InputError
from certopt.core.numbers import approximately
from certopt.problems.options import positive_number
from certopt.results.interval import interval_of

_SEED_WIDTH = mpq(1, 2**40)
# A singular critical point that subdivision leaves has a box with a smaller radius than this.
_LARGEST_POINT = 1 / 16


def _adaptive(call: Call, polish: bool) -> Minimizers:
    count = len(call.region)

    def by_newton(tile: Tile, near: Floats) -> Floats:
        return series.newton(tile.terms, near)

    def by_parametrization(tile: Tile, near: Floats) -> Floats:
        """Of all the exact critical points, those that survive the fit's estimated error."""
        exponent = math.frexp(np.abs(tile.terms.flat[1:]).max())[1] - COEFFICIENT_BITS
        polynomial = Polynomial(*dyadic(tile.terms, exponent))
        found = critical_points(polynomial, _SEED_WIDTH, call.solver, call.budget)
        near, exact = by_newton(tile, near), _middles(found, count)
        if found.reason or not len(exact):
            return near
        return np.asarray(exact[np.abs(near[:, None] - exact).max(axis=2).argmin(axis=1)])

    if call.solver == "parametrization":
        cover = Cover(call.source, call.region, SMALL_GRIDS[count], by_parametrization)
    else:
        cover = Cover(call.source, call.region, GRIDS[count], by_newton)
    cover.run()
    harvest = Harvest(call.source, call.region, call.aim)
    if polish:
        harvest.polish(sorted(cover.seeds, key=lambda seed: seed.value))
        harvest.clear(cover.spots, cover.mosaic)
    else:
        harvest.found += cover.seeds
        for spot in cover.spots:
            harvest.leave(spot.box, "the fits do not tell the minima in places: try polish=True")
    tiles = cover.mosaic.tiles
    degree = max((len(tile.terms) - 1 for tile in tiles), default=0)
    return call.harvested(
        harvest, cover.reason, degree=degree, pieces=len(tiles), _surface=cover.mosaic
    )


def _middles(found: Found, count: int) -> Floats:
    return np.array([list(map(float, point.middle)) for point in found.points]).reshape(-1, count)


def _starts(tile: Tile, found: Found) -> list[Seed]:
    """Where to descend from if the fit is rough: its minima, and both sides of its passes."""
    count = len(tile.cell)
    scale = np.full(count, 1 / max(4, len(tile.terms)))
    points = [np.array([float(lo + hi) / 2 for lo, hi in box]) for box in found.unresolved]
    for critical, point in zip(found.points, _middles(found, count)):
        if critical.negative == 0:
            points.append(point)
        elif critical.negative == 1:
            downhill = np.linalg.eigh(series.jets(tile.terms, point[None])[2][0])[1][:, 0]
            points += [np.clip(point + sign * scale * downhill, -1, 1) for sign in (-1, 1)]
    return [Seed(point, scale / 2, 0.0) for point in points]


def _at_degree(call: Call, design: Design, polish: bool) -> Minimizers:
    source, region = call.source, call.region
    sampled = sample(source, region, design)
    fitted = fit_samples(region, design, sampled, source.noise, call.budget)
    fields = {"degree": design.degree, "fit": fitted, "_surface": fitted._surface}
    if not polish:
        listed = fitted._listed(
            fitted._solved(call.tol, call.solver, call.budget), call.tol, call.budget
        )
        spread = interval_of(-fitted.max_error, fitted.max_error)
        minima = tuple(replace(point, value=point.value + spread) for point in listed.minima)
        assumption = "the function has the minimisers of its fit"
        return call.result(
            list(listed.unresolved), listed.reason, minima=minima, assumption=assumption, **fields
        )
    found = critical_points(fitted._polynomial, _SEED_WIDTH, call.solver, call.budget)
    (tile,) = fitted._surface.tiles
    harvest = Harvest(source, region, call.aim)
    noise = approximately(source.noise)
    rounding = np.abs(sampled.values).max() * design.coefficients * 2.0 ** (1 - COEFFICIENT_BITS)
    if fitted.error <= noise + rounding and design.samples >= 2 * design.coefficients:
        # The fit is as good as the values, so it has the minima that they can show.
        height = 3 * fitted.error * math.sqrt(design.coefficients / design.samples)
        height = max(height, rounding, noise * (4 * fitted.error < noise))
        regular = [p for p in found.points if p.positive == len(region)]
        if regular:
            points = _middles(replace(found, points=regular), len(region))
            harvest.polish(seeds_of(tile, points, height, design.degree / 2 + 1))
        singular = [p for p in found.points if not p.negative and p.positive < len(region)]
        harvest.follow(_starts(tile, replace(found, points=singular)))
        for box in np.array(found.unresolved, dtype=float).reshape(-1, len(region), 2):
            if radii(box).max() > _LARGEST_POINT:
                harvest.leave(box, "the critical points of the fit are not isolated")
    else:
        harvest.follow(harvest.polish(_starts(tile, found)))
    spent = early_end(call.budget) and found.reason
    if spent:
        for box in found.unresolved:
            harvest.leave(np.array(box, dtype=float), spent)
    assumption = "a descent from a critical point of the fit reaches each minimiser"
    return call.harvested(harvest, None, assumption=assumption, **fields)


@calls_user_function
def local_minima(
    func: Callable[..., Any],
    box: Any,
    *,
    tol: Any = 1e-6,
    degree: int | None = None,
    noise: Any = 0,
    regularity: Regularity | None = None,
    solver: str = "auto",
    polish: bool = True,
    basis: str = "chebyshev",
    sampling: str = "grid",
    samples: int | None = None,
    seed: int = 0,
    confidence: Any = 0.95,
    accuracy: Any = None,
    vectorized: bool | None = None,
    max_evaluations: int = MAX_EVALUATIONS,
    **options: Unpack[SamplingKeywords],
) -> Minimizers:
    """Find the local minimisers of `func(x, y, ...)` inside `box`, each to within `tol`.

    By default the degree rises and the box is split as the values ask, which is a heuristic. With
    `degree`, one polynomial is fitted. With `regularity`, the degree, the samples and the accuracy
    are chosen so that every minimiser is captured if the function is as regular as stated.
    `noise` bounds the error of each value.
    """
    with Budget(read_options(options, SamplingKeywords)) as budget:
        region = Region.read(box, func)
        source = open_source(func, region, budget, noise, vectorized, max_evaluations)
        call = Call(source, region, positive_number(tol, "tol"), solver, budget)
        check_choices(basis, sampling)
        check_solver(solver, None, len(region))
        level = read_confidence(confidence)
        if regularity is not None:
            if degree is not None or samples is not None or basis != "chebyshev":
                raise InputError("regularity chooses the degree, the samples and the basis itself")
            seed = whole_number(seed, "seed", 0)
            return capture(call, regularity, sampling, level, seed, accuracy)
        source.ask_for(accuracy, call.tol**2)
        if degree is None:
            if samples is not None or basis != "chebyshev" or sampling != "grid":
                raise InputError("basis, sampling and samples need a degree")
            return _adaptive(call, polish)
        design = read_design(len(region), degree, basis, sampling, samples, seed, source.most)
        check_solver(solver, design.degree, len(region))
        try:
            return _at_degree(call, design, polish)
        except BudgetSpent as spent:
            return call.nothing(design.degree, str(spent))
