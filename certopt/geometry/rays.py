"""`first_hit`: the first zero of a function along each of many rays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from certopt.backends import DEFAULT_PRECISION
from certopt.backends.base import Backend, Floats, Mask
from certopt.backends.exact import Ball
from certopt.backends.float64 import InDoubles, best_float64
from certopt.backends.rounding import doubles_around
from certopt.batch.boxes import are_doubles
from certopt.core.budget import Executor
from certopt.core.errors import InputError, brief
from certopt.core.limits import DEFAULT_TIMEOUT
from certopt.core.numbers import to_end
from certopt.engine.precision import Rung, escalate
from certopt.expr.declarations import declarations, description, is_restrictive, with_integer_powers
from certopt.expr.graph import Graph
from certopt.expr.reading import as_real, read_formula, read_formulas, read_names
from certopt.expr.terms import Declaration, variable_names
from certopt.geometry.doubles import arithmetic, spans
from certopt.geometry.marching import HIT, MISS, OPEN, STUCK, Marcher
from certopt.geometry.results import Hits
from certopt.problems.calls import (
    Function,
    Listener,
    Names,
    Number,
    public_search,
)
from certopt.problems.domain import Domain, enclose_bound
from certopt.problems.options import positive_number, read_budget
from certopt.problems.problem import BoxProblem
from certopt.problems.sides import check_sides, read_bound, read_box

# So many of the rays that doubles leave undecided are tried again with more bits, for so much work.
_RETRIED_RAYS, _RETRY_COST = 64, 1_000_000_000


def _enclosed(values: object, what: str) -> Floats:
    """Numbers of any shape as thin intervals, with a last axis (lo, hi)."""
    try:
        array = np.asarray(values, dtype=None if hasattr(values, "__array__") else object)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length") from None
    if are_doubles(array):
        doubles = array.astype(np.float64)
        if np.isnan(doubles).any():
            raise InputError(f"{what} holds a NaN")
        return spans(doubles, doubles)
    ends = [enclose_bound(read_bound(item, f"an entry of {what}"), 64) for item in array.flat]
    return best_float64().enclose(ends).reshape(*array.shape, 2)


def _vectors(values: object, what: str) -> Floats:
    """One vector or a row of them, as intervals (N, n, 2)."""
    vectors = _enclosed(values, what)
    if vectors.ndim > 3 or 0 in vectors.shape[-2:-1]:
        raise InputError(f"{what} must have the shape (N, n) or (n,), not {vectors.shape[:-1]}")
    if not np.isfinite(vectors).all():
        raise InputError(f"{what} must be finite")
    return vectors.reshape((1,) * (3 - vectors.ndim) + vectors.shape)


def _names(f: object, variables: object, size: int) -> list[str]:
    if variables is None and callable(f) and not hasattr(f, "free_symbols"):
        return list(read_box([(0, 0)] * size, f))
    names = variable_names(read_formulas(f, [])) if variables is None else read_names(variables)
    if variables is None and len(names) < size <= 3 and set(names) <= set("xyz"[:size]):
        return list("xyz"[:size])
    if len(names) != size:
        raise InputError(
            f"the rays have {size} coordinates but the variables are {brief(names)}: "
            "name each coordinate in variables="
        )
    return names


def _read_rays(origins: object, directions: object, t_min: object, t_max: object) -> list[Floats]:
    """Origins and directions (N, n, 2), and the first and last times (N, 2)."""
    vectors = [_vectors(origins, "origins"), _vectors(directions, "directions")]
    times = [_enclosed(t_min, "t_min"), _enclosed(t_max, "t_max")]
    if vectors[0].shape[1] != vectors[1].shape[1]:
        raise InputError(
            f"origins have {vectors[0].shape[1]} coordinates, directions {vectors[1].shape[1]}"
        )
    if max(time.ndim for time in times) > 2:
        raise InputError("t_min and t_max are numbers, or one number for each ray")
    arrays = [*vectors, *(time.reshape(-1, 2) for time in times)]
    counts = {len(array) for array in arrays} - {1}
    if len(counts) > 1:
        raise InputError(
            "origins, directions, t_min and t_max need the same number of rows, or one, "
            f"not {', '.join(str(len(array)) for array in arrays)}"
        )
    count = counts.pop() if counts else 1
    arrays = [np.broadcast_to(array, (count, *array.shape[1:])) for array in arrays]
    if not np.isfinite(arrays[2]).all():
        raise InputError("t_min must be finite")
    if (is_reversed := arrays[2][:, 0] > arrays[3][:, 1]).any():
        raise InputError(f"t_max is less than t_min for ray {is_reversed.argmax()}")
    return arrays


def _check_coordinate(
    symbol: Declaration, starts: Floats, steps: Floats, passed: Floats, t: Floats, hit: Mask
) -> None:
    """A SymPy symbol must admit what its coordinate is in the times `passed`, up to each hit."""
    graph = Graph()
    start, step, time = inputs = graph.new_inputs(3)
    place = best_float64().compile(inputs, [start + step * time])
    check_sides(symbol, place(np.stack([starts, steps, passed], axis=1))[:, 0])
    if check_sides(symbol, place(np.stack([starts, steps, t], axis=1)[hit])[:, 0]):
        raise InputError(f"{description(symbol)}, but a ray hits where it is 0")


@public_search
def first_hit(
    f: Function,
    origins: ArrayLike,
    directions: ArrayLike,
    *,
    t_max: Number | ArrayLike = math.inf,
    t_min: Number | ArrayLike = 0,
    tol: Number = 1e-9,
    variables: Names | None = None,
    backend: str = "auto",
    precision: int | None = None,
    timeout: Number | None = DEFAULT_TIMEOUT,
    max_boxes: int | None = None,
    workers: int | None = 1,
    executor: Executor | None = None,
    progress: Listener = False,
) -> Hits:
    """For each ray, enclose the least t in [t_min, t_max] with f(origin + t*direction) = 0.

    A hit is proved to have such a t in its interval, and a miss to have none. Points where f has
    no value are not hits.

    Parameters
    ----------
    f : str, Expr, SymPy expression or callable
        The function whose zeros are the surface.
    origins, directions : array_like
        Shaped (N, n), or (n,) if all rays share one.
    t_max, t_min : number or array_like
        The range of t, for all rays or for each.
    tol : number, default 1e-9
        The width wanted of each hit's interval.
    variables : names, optional
        The n coordinates, in order. By default, those of f.

    Returns
    -------
    Hits
        `hit`, `miss` and `undecided` are masks, and `t` is shaped (N, 2).

    {options}

    Raises
    ------
    InputError
        If the input is malformed, contradictory or past a limit.

    Examples
    --------
    >>> import certopt as co
    >>> hits = co.geometry.first_hit("x**2 + y**2 - 1", (-3, 0), [(1, 0), (0, 1)])
    >>> hits.status.tolist(), 2 in hits[0].t
    (['hit', 'miss'], True)
    """
    with read_budget(backend, precision, timeout, max_boxes, workers, executor, progress) as budget:
        width = positive_number(tol, "tol")
        starts, steps, first, last = _read_rays(origins, directions, t_min, t_max)
        ranges, problem = spans(first[:, 0], last[:, 1]), None
        state, t = np.full(len(ranges), OPEN, dtype=np.int8), ranges.copy()
        start_sign, is_wide = np.zeros(len(t), dtype=np.int8), np.zeros(len(t), dtype=bool)
        names: list[str] = []
        declared: list[Declaration] = []

        def solve() -> None:
            nonlocal problem
            names.extend(_names(f, variables, starts.shape[1]))
            (formula,) = as_real([read_formula(f, names)])
            declared.extend(filter(is_restrictive, declarations([formula], variables)))
            formula = with_integer_powers(formula, declared, {})
            problem = BoxProblem(Domain(dict.fromkeys(names, (-math.inf, math.inf))), [formula], [])
            rows = np.arange(len(t))

            def march(backend: Backend) -> Rung:
                nonlocal rows
                marcher = Marcher(formula, names, backend, doubles_around(width)[0])
                if is_first := backend is rungs[0]:
                    state[:], t[:] = marcher.run(starts, steps, t, budget)
                    start_sign[:] = marcher.signs_at(starts, steps, first)
                else:
                    again, t[rows] = marcher.run(
                        starts[rows], steps[rows], t[rows], budget, _RETRY_COST
                    )
                    state[rows] = np.where((again == HIT) | (again == MISS), again, state[rows])
                hits = rows[state[rows] == HIT]
                is_wide[hits] = ~marcher.is_narrow(t[hits])
                rows = np.flatnonzero((state == STUCK) | is_wide)[:_RETRIED_RAYS]
                return Rung.GAINED if is_first and len(rows) else Rung.LAST

            rungs = [arithmetic(budget.options)]
            if budget.options.backend == "auto" and not budget.options.precision:
                rungs.append(InDoubles(Ball(DEFAULT_PRECISION)))
            escalate(march, rungs, budget)

        budget.attempt(solve, lambda _: None)
        # A zero in the last ulp may lie beyond an end that is no double.
        hit = (state == HIT) & (t[:, 0] >= first[:, 1]) & (t[:, 1] <= last[:, 0])
        t[:, 1] = np.where(t[:, 0] < first[:, 1], last[:, 1], t[:, 1])
        miss = state == MISS
        t[miss] = np.nan
        for symbol in declared:
            axis = names.index(symbol.name)
            passed = spans(first[:, 0], np.where(hit, t[:, 1], last[:, 1]))
            _check_coordinate(symbol, starts[:, axis], steps[:, axis], passed, t, hit)
        reason = None
        if not (miss | (state == HIT) | (state == STUCK)).all():
            reason = budget.exhausted()
        elif not (hit | miss).all():
            reason = "a ray grazes the surface, meets it at an end, or meets a jump of f"
        elif is_wide[hit].any():
            reason = "rounding keeps some hits wider than the tolerance"
        return Hits(
            t=t,
            hit=hit,
            miss=miss,
            start_sign=start_sign,
            tol=to_end(width),
            **budget.ending(reason),
            _problem=problem,
            _rays=(starts[..., 0], steps[..., 0]),
            _ranges=ranges,
        )
