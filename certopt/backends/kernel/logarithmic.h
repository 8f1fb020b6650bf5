/* log2, log10, log1p and the inverse hyperbolic functions: interval arithmetic around the
 * logarithm of exponential.h, in formulas that do not cancel. */
#ifndef CO_LOGARITHMIC_H
#define CO_LOGARITHMIC_H

#include "exponential.h"

#define CO_LOG2_E co_span(1.4426950408889634, 1.4426950408889636)
#define CO_LOG10_E co_span(0.4342944819032518, 0.43429448190325187)

/* Exact at a power of 2. */
CO_FN co_interval co_log2_at(co_real x) {
    co_real e, f = co_log_split(x, &e);
    return co_add(co_point(e), co_mul_positive(co_log_of_parts(f, co_splat(0.0)), CO_LOG2_E));
}

CO_FN co_interval co_log2(co_interval a) {
    return co_log_limits(co_rising(co_log2_at(co_lower(a)), co_log2_at(a.hi)), a);
}

/* Exact at each power of 10 that is a double. */
CO_FN co_interval co_log10_at(co_real x) {
    static const double powers[][1] = {
        {1e0},  {1e1},  {1e2},  {1e3},  {1e4},  {1e5},  {1e6},  {1e7},  {1e8},  {1e9},  {1e10},
        {1e11}, {1e12}, {1e13}, {1e14}, {1e15}, {1e16}, {1e17}, {1e18}, {1e19}, {1e20}, {1e21},
        {1e22}};
    co_interval y = co_mul_positive(co_log_at(x), CO_LOG10_E);
    co_real k = co_smaller(co_larger(co_round_down(y.hi), co_splat(0.0)), co_splat(22.0));
    return co_choose(co_equal(x, co_lookup(CO_TABLE(powers), k, 0)), co_point(k), y);
}

CO_FN co_interval co_log10(co_interval a) {
    return co_log_limits(co_rising(co_log10_at(co_lower(a)), co_log10_at(a.hi)), a);
}

/* An upper bound of log(1 + t) if sign >= 0, and of -log(1 + t) otherwise, from the one end of t
 * that matters. It is finite and above -1. Near 0 it is the f of the logarithm; elsewhere 1 + t is
 * rounded outward, and if that overflows, it is still under 2^1024. */
CO_FN co_real co_log1p_bound(co_real sign, co_interval t) {
    co_mask down = co_less(sign, co_splat(0.0));
    co_interval sum = co_add(co_span(1.0, 1.0), t);
    co_real x = co_pick(down, co_lower(t), t.hi);
    co_real e, f = co_log_split(co_pick(down, co_lower(sum), sum.hi), &e);
    co_mask is_f = co_and(co_less(co_splat(-0.29), x), co_less(x, co_splat(0.41)));
    return co_odd_upper(sign,
                        co_log_of_parts(co_pick(is_f, x, f), co_pick(is_f, co_splat(0.0), e)));
}

CO_FN co_interval co_log1p(co_interval a) {
    co_interval r = co_stored(co_log1p_bound(co_splat(-1.0), a), co_log1p_bound(co_splat(1.0), a));
    /* The sum has the signs of 1 + a. Where it overflows, a stands in for it. */
    co_interval sum = co_add(co_span(1.0, 1.0), a);
    sum.hi = co_pick(co_less(co_splat(0.0), a.hi), a.hi, sum.hi);
    return co_log_limits(r, sum);
}

/* The same bound of asinh(x) or acosh(x), given the t with log(1 + t) equal to it, for x >= 0.
 * Past 1e30, where t may overflow, both are within 2 / x of log(1 + x) + ln 2, and the ends of
 * CO_LN2 are further than that from ln 2. */
CO_FN co_real co_area_bound(co_real sign, co_real x, co_interval t) {
    co_mask huge = co_less(co_splat(1e30), x);
    co_real bound = co_log1p_bound(sign, co_choose(huge, co_point(x), t)) +
                    co_pick(huge, co_odd_upper(sign, CO_LN2), co_splat(0.0));
    return co_pick(co_equal(x, co_splat(INFINITY)), x, bound);
}

/* asinh(x) = log(1 + x + x^2 / (1 + sqrt(1 + x^2))), and it is odd. */
CO_FN co_real co_asinh_upper(co_real x) {
    co_interval one = co_span(1.0, 1.0), size = co_point(co_size(x)), square = co_sqr(size);
    co_interval t = co_add(size, co_div(square, co_add(one, co_sqrt(co_add(one, square)))));
    return co_area_bound(x, size.hi, t);
}

CO_FN co_interval co_asinh(co_interval a) {
    return co_restrict(co_stored(co_asinh_upper(a.neg_lo), co_asinh_upper(a.hi)), a);
}

/* acosh(1 + d) = log(1 + d + sqrt(d (d + 2))), which rises with each d. */
CO_FN co_interval co_acosh(co_interval a) {
    co_interval x = co_intersect(a, co_span(1.0, INFINITY)), d = co_sub(x, co_span(1.0, 1.0));
    co_interval t = co_add(d, co_sqrt(co_mul(d, co_add(d, co_span(2.0, 2.0)))));
    return co_restrict(co_stored(co_area_bound(co_splat(-1.0), co_lower(x), t),
                                 co_area_bound(co_splat(1.0), x.hi, t)), x);
}

/* atanh(x) = log(1 + 2 x / (1 - x)) / 2, and it is odd. For x > -1. */
CO_FN co_real co_atanh_upper(co_real x) {
    co_interval size = co_point(co_size(x));
    co_interval t = co_div(co_add(size, size), co_sub(co_span(1.0, 1.0), size));
    return co_pick(co_less(x, co_splat(1.0)), co_log1p_bound(x, t) * co_splat(0.5),
                   co_splat(INFINITY));
}

CO_FN co_interval co_atanh(co_interval a) {
    co_mask outside = co_at_most(co_smaller(a.neg_lo, a.hi), co_splat(-1.0));
    return co_empty_if(co_or(outside, co_is_nan(a.hi)),
                       co_stored(co_atanh_upper(a.neg_lo), co_atanh_upper(a.hi)));
}

#endif
