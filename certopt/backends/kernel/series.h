/* What the elementary functions share. None of them calls libm.
 *
 * Each is a leading term, added with directed rounding, plus a small tail from a
 * polynomial, with a margin for the tail's error. In the error bounds u = 2^-52, which bounds the
 * relative error of one operation in any rounding direction. */
#ifndef CO_SERIES_H
#define CO_SERIES_H

#include "arithmetic.h"

#define CO_U 2.220446049250313e-16
#define CO_2_TO_MINUS_70 8.470329472543003e-22
#define CO_2_TO_MINUS_80 8.271806125530277e-25

/* The sum of c[j] z^j. Term j suffers at most 2j + 2 roundings, its coefficient's included,
 * or 3j + 2 if z itself was rounded once. So the error is under u sum (3j + 2) |c[j] z^j|, to
 * first order; every margin leaves more than u/2 of the tail for the higher orders. */
CO_FN co_real co_horner(const double *c, int terms, co_real z) {
    co_real sum = co_splat(c[terms - 1]);
    int j;
    for (j = terms - 2; j >= 0; j--) sum = sum * z + co_splat(c[j]);
    return sum;
}
#define CO_HORNER(c, z) co_horner(c, (int)(sizeof(c) / sizeof(c[0])), z)

/* A margin of `units` u of the tail, plus 2^-70 of the argument r. The second part covers
 * underflow in the tail, which costs at most 2^-1074 a product: for |r| < 2^-1000 both the true
 * and the computed tail are at most 2^-1074 in size, and each nonzero part rounds up to that. */
CO_FN co_real co_margin(double units, co_real tail, co_real r) {
    return co_opaque(co_opaque(co_splat(units * CO_U) * co_size(tail)) +
                     co_opaque(co_splat(CO_2_TO_MINUS_70) * co_size(r)));
}

/* lead + (tail +- margin) */
CO_FN co_interval co_corrected(co_real lead, co_real tail, co_real margin) {
    tail = co_opaque(tail);
    return co_add(co_point(lead), co_stored(co_minus(tail) + margin, tail + margin));
}

/* f(x), from the row of a table whose piece holds x. A row is c, f0, m0, m1 and the coefficients of
 * a polynomial P. For t = x - c, which the caller finds exactly, f(x) is within m0 + m1 |t| of
 * f0 + t P(t) as it is computed here. tests/kernel_tables.py derives the rows and proves that;
 * co_margin adds what underflow can cost. */
CO_FN co_interval co_piece(const double *table, int rows, int columns, co_real row, co_real t) {
    co_real sum = co_lookup(table, rows, columns, row, columns - 1), margin;
    int j;
    for (j = columns - 2; j >= 4; j--) sum = sum * t + co_lookup(table, rows, columns, row, j);
    margin = co_opaque(co_lookup(table, rows, columns, row, 3) * co_size(t)) +
             co_lookup(table, rows, columns, row, 2) + co_margin(0, t, t);
    return co_corrected(co_lookup(table, rows, columns, row, 1), t * sum, margin);
}

/* An integer within 1/2 of x, for |x| < 2^52. Its difference from x is a double. */
CO_FN co_real co_nearest_integer(co_real x) {
    co_real half = co_splat(0.5);
    return co_pick(co_less(co_size(x), half), co_splat(0.0), co_round_down(x + half));
}

/* a 2^k, for an integer k in [-2044, 2046]. */
CO_FN co_interval co_scaled(co_interval a, co_real k) {
    co_real half = co_round_down(k * co_splat(0.5));
    co_real first = co_power_of_two(half), second = co_power_of_two(k - half);
    return co_stored(a.neg_lo * first * second, a.hi * first * second);
}

/* An increasing function on an interval, from its enclosures at the two ends. */
CO_FN co_interval co_rising(co_interval at_lo, co_interval at_hi) {
    return co_stored(at_lo.neg_lo, at_hi.hi);
}

/* An upper bound of an odd function at x, from its enclosure at |x|. */
CO_FN co_real co_odd_upper(co_real x, co_interval at_size) {
    return co_pick(co_less(x, co_splat(0.0)), at_size.neg_lo, at_size.hi);
}

/* r within the known range [lo, hi] of its function; empty where the argument is. */
CO_FN co_interval co_clamped(co_interval r, double lo, double hi, co_interval argument) {
    r = co_stored(co_smaller(r.neg_lo, co_splat(-lo)), co_smaller(r.hi, co_splat(hi)));
    return co_restrict(r, argument);
}

#endif
