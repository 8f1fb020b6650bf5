"""Lower bounds from first and second derivatives, and the interval Newton operator."""

from collections.abc import Sequence
from functools import reduce

from .arithmetic import INF, MINUS_INF, Arithmetic, Interval, Number, always, is_bounded
from .errors import TICK, require
from .terms import Term
from .view import LIPSCHITZ, SMOOTH, View

Row = list[Interval]
Triangle = dict[tuple[int, int], Interval]


def dot(ops: Arithmetic, row: Sequence[Interval], column: Sequence[Interval]) -> Interval:
    TICK.get()()
    return reduce(ops.add, map(ops.mul, row, column), (ops.zero, ops.zero))


def mean_value_bound(view: View, term: Term) -> Number:
    """g(x) is in g(c) + grad g(box) . (x - c), for any c in the box."""
    require(view.level(term) >= LIPSCHITZ, "the term is not proved to be Lipschitz")
    ops, slopes, centre = view.arithmetic, view.gradient(term), {}
    for i, slope in zip(view.free, slopes):
        lo, hi = side = view.sides[i]
        best = lo if slope[0] >= 0 else hi
        if slope[0] < 0 < slope[1] and is_bounded(slope) and is_bounded(side):
            # Baumann's centre, from which the bound falls equally far to either end.
            share = ops.div((slope[0],) * 2, ops.sub((slope[0],) * 2, (slope[1],) * 2))
            best = ops.add((lo, lo), ops.mul(share, ops.sub((hi, hi), (lo, lo))))[0]
        centre[i] = (min(max(best, lo), hi),) * 2 if MINUS_INF < best < INF else ops.middle(side)
    offsets = [ops.sub(view.sides[i], centre[i]) for i in view.free]
    return ops.add(view.at(centre).value(term), dot(ops, slopes, offsets))[0]


def taylor_bound(view: View, term: Term, centre: dict[int, Interval]) -> Number:
    """g(c + d) = g(c) + grad g(c) . d + d' H d / 2, for some H in the Hessian over the box."""
    require(view.level(term) == SMOOTH, "the term is not proved to be smooth")
    ops, free, count = view.arithmetic, view.free, len(view.free)
    firsts = [view.terms.derivative(term, i) for i in free]
    pairs = [(j, k) for j in range(count) for k in range(j, count)]
    seconds = [view.terms.derivative(firsts[j], free[k]) for j, k in pairs]
    hessian = dict(zip(pairs, view.values(seconds)))
    require(all(map(is_bounded, hessian.values())), "the Hessian is unbounded")
    at_centre = view.at(centre)
    value, *slopes = at_centre.values([term, *firsts])
    offsets = [ops.sub(view.sides[i], centre[i]) for i in free]
    scales = [(ops.abs(d)[1] if is_bounded(d) else ops.one,) * 2 for d in offsets]
    # A thin matrix A with d' H d >= d' A d, as 2 |d_j d_k| <= d_j^2 s_k/s_j + d_k^2 s_j/s_k.
    thin = {(j, k): (h[0], h[0]) if j == k else ops.middle(h) for (j, k), h in hessian.items()}
    for j, k in pairs:
        if j < k and hessian[j, k][0] < hessian[j, k][1]:
            radius = ops.abs(ops.sub(hessian[j, k], thin[j, k]))[1]
            for m, n in ((j, k), (k, j)):
                loss = ops.mul((radius, radius), ops.div(scales[n], scales[m]))
                thin[m, m] = ops.sub(thin[m, m], loss)
    least = max(_quadratic_bound(ops, slopes[:], dict(thin), offsets, way) for way in (False, True))
    return ops.add(value, (least, INF))[0]


def _quadratic_bound(
    ops: Arithmetic, g: Row, a: Triangle, d: Row, completes_squares: bool
) -> Number:
    """A lower bound on g . d + d' A d / 2, one variable at a time. It overwrites g and a."""
    total, half = ops.constant(0), ops.constant(0.5)
    for k, z in enumerate(d):
        TICK.get()()
        later, pivot = range(k + 1, len(d)), a[k, k]
        if completes_squares and pivot[0] > 0:
            # With z = d_k + sum of ratio * d_j, the rest is a quadratic in the later variables.
            for j in later:
                TICK.get()()
                ratio = ops.div(a[k, j], pivot)
                z, g[j] = ops.add(z, ops.mul(ratio, d[j])), ops.sub(g[j], ops.mul(ratio, g[k]))
                for m in range(j, len(d)):
                    a[j, m] = ops.sub(a[j, m], ops.mul(ratio, a[k, m]))
        else:
            total = ops.add(total, ops.mul(z, dot(ops, [a[k, j] for j in later], d[k + 1 :])))
        # g z + pivot z^2 / 2 is least at an end of z, or at its vertex if it is convex.
        curvature = ops.mul(half, pivot)
        ends = [(end, end) if MINUS_INF < end < INF else z for end in z]
        least = min(ops.mul(end, ops.add(g[k], ops.mul(curvature, end)))[0] for end in ends)
        if pivot[0] > 0:
            ends_rise = always(ops.add(g[k], ops.mul(pivot, z)), "!=")
            vertex = ops.neg(ops.div(ops.mul(half, ops.pown(g[k], 2)), pivot))[0]
            least = max(least, vertex) if ends_rise else vertex
        elif pivot[1] > 0:
            least = ops.add(ops.mul(g[k], z), ops.mul(curvature, ops.pown(z, 2)))[0]
        total = ops.add(total, (least, INF))
    return total[0]


def solve(ops: Arithmetic, rows: list[Row]) -> list[Row]:
    """From [A | B], an enclosure of A^-1 B. If it returns, every matrix in A is regular."""
    rows, count = list(rows), len(rows)
    for k in range(count):
        best = max(range(k, count), key=lambda i: ops.abs(rows[i][k])[0])
        rows[k], rows[best] = rows[best], rows[k]
        require(always(rows[k][k], "!="), "the Jacobian is not proved to be regular")
        rows[k] = [ops.div(entry, rows[k][k]) for entry in rows[k]]
        for i in range(count):
            TICK.get()()
            if i != k:
                factor, pairs = rows[i][k], zip(rows[i][k:], rows[k][k:])
                rows[i] = rows[i][:k] + [ops.sub(a, ops.mul(factor, b)) for a, b in pairs]
    return [row[count:] for row in rows]


def newton_image(view: View, equations: Sequence[Term]) -> list[Interval]:
    """c - J^-1 g(c) on the free sides. If it returns, the box holds at most one root.

    If the image also lies in the box, there is one: with A(x) the mean of the Jacobian between
    c and x, the map c - A(x)^-1 g(c) has a fixed point.
    """
    ops, count = view.arithmetic, len(view.free)
    require(len(equations) == count, "the equations are not as many as the free variables")
    require(all(view.level(g) >= LIPSCHITZ for g in equations), "an equation is not Lipschitz")
    centre = {i: ops.middle(view.sides[i]) for i in view.free}
    jacobian = [view.gradient(g) for g in equations]
    unit = [[ops.constant(int(i == j)) for j in range(count)] for i in range(count)]
    inverse = solve(ops, [[*map(ops.middle, row), *e] for row, e in zip(jacobian, unit)])
    # Any matrix will do as a preconditioner: if its product with J is regular, so are both.
    columns = [*zip(*jacobian), view.at(centre).values(equations)]
    inverse = [[ops.middle(entry) for entry in row] for row in inverse]
    steps = solve(ops, [[dot(ops, row, column) for column in columns] for row in inverse])
    return [ops.sub(centre[i], step) for i, (step,) in zip(view.free, steps)]
