/* Exponentials, log, powers, roots and the hyperbolic functions. */
#ifndef CO_EXPONENTIAL_H
#define CO_EXPONENTIAL_H

#include "series.h"

/* ln 2 = HEAD + REST + e with |e| < 2^-89; HEAD has 32 bits and |REST| < 2^-34. */
#define CO_LN2_HEAD 0.6931471806019545
#define CO_LN2_REST (-4.2009150726810846e-11)
#define CO_LN2 co_span(0.6931471805599453, 0.6931471805599454)

/* exp(r) - 1 - r = r^2 P(r), for |r| < 0.35. P has relative error 2.9 u (truncation 2^-58), so
 * this tail has 4.9 u. It is under 0.2 |r|. */
CO_FN co_real co_exp_tail(co_real r) {
    static const double p[] = {
        1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320, 1.0 / 362880,
        1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800.0, 1.0 / 87178291200.0};
    return r * r * CO_HORNER(p, r);
}

/* exp(x) 2^shift, for shift 0 or -1.
 *
 * With k the integer nearest x / ln 2, x - k HEAD is exact, and r = x - k ln 2 is found within
 * u |r| + 2^-85 |k|, which moves exp(r) by at most 1.42 times as much since |r| < 0.35. With the
 * tail's error, that is 2.5 u |r| + 2^-84 |k|. Beyond the clamp the result has overflowed or
 * underflowed, and its outward rounding no longer changes. */
CO_FN co_interval co_exp_at(co_real x, double shift) {
    co_real k, r, margin;
    co_interval y;
    x = co_smaller(co_larger(x, co_splat(-760.0)), co_splat(720.0));
    k = co_round_down(x * co_splat(1.4426950408889634) + co_splat(0.5));
    r = co_opaque((x - k * co_splat(CO_LN2_HEAD)) - k * co_splat(CO_LN2_REST));
    margin = co_opaque(co_splat(3 * CO_U) * co_size(r) + co_splat(CO_2_TO_MINUS_80) * co_size(k));
    y = co_add(co_span(1.0, 1.0), co_corrected(r, co_exp_tail(r), margin));
    return co_scaled(y, k + co_splat(shift));
}

CO_FN co_interval co_exp(co_interval a) {
    return co_restrict(co_rising(co_exp_at(co_lower(a), 0.0), co_exp_at(a.hi, 0.0)), a);
}

/* exp(r) - 1, for a narrow r within (-0.35, 0.35), where its slope is under 1.42. */
CO_FN co_interval co_expm1_small(co_interval r) {
    co_real tail = co_exp_tail(r.hi);
    co_interval q = co_corrected(r.hi, tail, co_margin(6, tail, r.hi));
    return co_stored(q.neg_lo + co_splat(1.42) * (r.neg_lo + r.hi), q.hi);
}

/* The q and k with exp(x - d) = (1 + q) 2^k, for |x| < 800 and |d| < 0.001. The reduction
 * is that of co_exp_at, in interval arithmetic, so it costs nothing where k and d are 0. */
CO_FN co_interval co_exp_split(co_real x, co_interval d, co_real *k) {
    co_interval rest;
    *k = co_round_down(x * co_splat(1.4426950408889634) + co_splat(0.5));
    rest = co_corrected(co_splat(0.0), *k * co_splat(CO_LN2_REST),
                        co_opaque(co_splat(CO_2_TO_MINUS_80) * co_size(*k)));
    return co_expm1_small(co_sub(co_point(x - *k * co_splat(CO_LN2_HEAD)), co_add(rest, d)));
}

/* exp(x) - 1 = (q + 1 - 2^-k) 2^k. At the lower clamp, 1 - 2^-k rounds down to -2^-k and q cannot
 * lift it, so the lower bound is at most -1. At the upper one the result has overflowed. */
CO_FN co_interval co_expm1_at(co_real x) {
    co_real k;
    co_interval one = co_span(1.0, 1.0), q;
    x = co_smaller(co_larger(x, co_splat(-50.0)), co_splat(720.0));
    q = co_exp_split(x, co_span(0.0, 0.0), &k);
    return co_scaled(co_add(q, co_sub(one, co_scaled(one, co_minus(k)))), k);
}

CO_FN co_interval co_expm1(co_interval a) {
    return co_clamped(co_rising(co_expm1_at(co_lower(a)), co_expm1_at(a.hi)), -1.0, INFINITY, a);
}

/* 2^x = exp((x - k) ln 2) 2^k, which is exact at an integer. The clamp is as in co_exp_at. */
CO_FN co_interval co_exp2_at(co_real x) {
    co_real k;
    co_interval q;
    x = co_smaller(co_larger(x, co_splat(-1100.0)), co_splat(1040.0));
    k = co_nearest_integer(x);
    q = co_expm1_small(co_mul_positive(co_point(x - k), CO_LN2));
    return co_scaled(co_add(co_span(1.0, 1.0), q), k);
}

CO_FN co_interval co_exp2(co_interval a) {
    return co_restrict(co_rising(co_exp2_at(co_lower(a)), co_exp2_at(a.hi)), a);
}

/* The f and e with x = 2^e (1 + f) and 0.707 < 1 + f < 1.415, for x > 0. Both are exact. An
 * infinite x counts as 2^1024. */
CO_FN co_real co_log_split(co_real x, co_real *e) {
    co_mask subnormal = co_less(x, co_splat(DBL_MIN)), high;
    co_real zero = co_splat(0.0), one = co_splat(1.0);
    co_real m = co_significand(x * co_pick(subnormal, co_splat(18014398509481984.0), one), e);
    high = co_less(co_splat(1.4142135623730951), m);
    *e = *e + co_pick(high, one, zero) - co_pick(subnormal, co_splat(54.0), zero);
    return co_pick(high, m * co_splat(0.5), m) - one;
}

/* log(2^e (1 + f)), for f and e as above.
 *
 * With s = f / (2 + f), log(1 + f) = 2 atanh(s) = f + s (z R(z) - f), where z = s^2 < 0.0296.
 * s has relative error 2 u and z R has 8.3 u (truncation 2^-59), but is under 0.06 of the bracket;
 * the tail has 4.5 u. e HEAD is exact, and e REST is within 2^-85 |e| of the rest of e ln 2. */
CO_FN co_interval co_log_of_parts(co_real f, co_real e) {
    static const double r[] = {2.0 / 3,  2.0 / 5,  2.0 / 7,  2.0 / 9,  2.0 / 11, 2.0 / 13,
                               2.0 / 15, 2.0 / 17, 2.0 / 19, 2.0 / 21, 2.0 / 23};
    co_real s = co_over(f, co_splat(2.0) + f), z = s * s, tail = s * (z * CO_HORNER(r, z) - f);
    co_real margin = co_margin(6, tail, f) + co_splat(CO_2_TO_MINUS_80) * co_size(e);
    co_interval rest = co_corrected(e * co_splat(CO_LN2_REST), tail, margin);
    return co_add(co_point(e * co_splat(CO_LN2_HEAD)), co_add(co_point(f), rest));
}

/* log(x), for a finite x > 0. */
CO_FN co_interval co_log_at(co_real x) {
    co_real e, f = co_log_split(x, &e);
    return co_log_of_parts(f, e);
}

/* A logarithm on a, from bounds r that hold for those ends of a that are finite and positive. */
CO_FN co_interval co_log_limits(co_interval r, co_interval a) {
    co_real zero = co_splat(0.0), infinity = co_splat(INFINITY);
    r.neg_lo = co_pick(co_at_most(zero, a.neg_lo), infinity, r.neg_lo);
    r.hi = co_pick(co_equal(a.hi, infinity), infinity, r.hi);
    return co_empty_if(co_or(co_at_most(a.hi, zero), co_is_nan(a.hi)), r);
}

CO_FN co_interval co_log(co_interval a) {
    return co_log_limits(co_rising(co_log_at(co_lower(a)), co_log_at(a.hi)), a);
}

/* x^y = exp(y log x) for x > 0, and 0 for x = 0 < y. */
CO_FN co_interval co_pow(co_interval x, co_interval y) {
    co_mask only_zero = co_and(co_equal(x.hi, co_splat(0.0)), co_less(co_splat(0.0), y.hi));
    return co_choose(only_zero, co_span(0.0, 0.0), co_exp(co_mul(y, co_log(x))));
}

/* cbrt(x), for x >= 0. For any y > 0 the mean of y, y and x / y^2 is at least their geometric
 * mean, the root; and x over the square of an upper bound is a lower bound. So only tightness
 * rests on the first guess. */
CO_FN co_interval co_cbrt_at(co_real x) {
    co_real y = co_opaque(co_exp_at(co_over(co_log_at(x).hi, co_splat(3.0)), 0.0).hi);
    co_real excess = co_over(x, co_minus(co_minus(y) * y)) + co_minus(y);
    co_real upper = y + co_over(excess, co_splat(3.0));
    co_interval r = co_stored(co_over(co_minus(x), upper * upper), upper);
    r = co_choose(co_equal(x, co_splat(INFINITY)), co_span(0.0, INFINITY), r);
    return co_choose(co_equal(x, co_splat(0.0)), co_span(0.0, 0.0), r);
}

CO_FN co_interval co_cbrt(co_interval a) {
    return co_restrict(co_stored(co_odd_upper(a.neg_lo, co_cbrt_at(co_size(a.neg_lo))),
                                 co_odd_upper(a.hi, co_cbrt_at(co_size(a.hi)))), a);
}

/* hypot(x, y), for x, y >= 0, in interval arithmetic. It is scaled so that the larger square
 * neither overflows nor underflows, and lies between max(x, y) and x + y. */
CO_FN co_interval co_hypot_at(co_real x, co_real y) {
    co_real most = co_larger(x, y);
    co_real k = co_pick(co_less(co_splat(1e150), most), co_splat(600.0),
                        co_pick(co_less(most, co_splat(1e-140)), co_splat(-600.0), co_splat(0.0)));
    co_interval down = co_point(co_power_of_two(co_minus(k)));
    co_interval r = co_sqrt(co_add(co_sqr(co_mul_positive(co_point(x), down)),
                                   co_sqr(co_mul_positive(co_point(y), down))));
    r = co_mul_positive(r, co_point(co_power_of_two(k)));
    return co_stored(co_smaller(r.neg_lo, co_minus(most)), co_smaller(r.hi, x + y));
}

CO_FN co_interval co_hypot(co_interval a, co_interval b) {
    co_interval x = co_abs(a), y = co_abs(b);
    co_interval r = co_rising(co_hypot_at(co_lower(x), co_lower(y)), co_hypot_at(x.hi, y.hi));
    return co_empty_if(co_either_empty(a, b), r);
}

/* sinh(x) = x + x z S(z), for 0 <= x <= 1 and z = x^2. S has relative error 2.2 u (truncation
 * 2^-62), so the tail has 5.2 u. */
CO_FN co_interval co_sinh_small(co_real x) {
    static const double s[] = {
        1.0 / 6, 1.0 / 120, 1.0 / 5040, 1.0 / 362880, 1.0 / 39916800, 1.0 / 6227020800.0,
        1.0 / 1307674368000.0, 1.0 / 355687428096000.0, 1.0 / 121645100408832000.0};
    co_real z = x * x, tail = x * z * CO_HORNER(s, z);
    return co_corrected(x, tail, co_margin(6, tail, x));
}

/* The remaining formulas are interval arithmetic on h = exp(x) / 2, for x >= 0. */
CO_FN co_interval co_sinh_at(co_real x) {
    co_interval h = co_exp_at(x, -1.0);
    return co_choose(co_at_most(x, co_splat(1.0)), co_sinh_small(x),
                     co_sub(h, co_div(co_span(0.25, 0.25), h)));
}

CO_FN co_interval co_cosh_at(co_real x) {
    co_interval h = co_exp_at(x, -1.0);
    return co_add(h, co_div(co_span(0.25, 0.25), h));
}

CO_FN co_interval co_tanh_at(co_real x) {
    co_interval one = co_span(1.0, 1.0), s = co_sinh_small(co_smaller(x, co_splat(1.0)));
    co_interval large = co_sub(one, co_div(one, co_add(co_exp_at(x + x, -1.0), co_span(0.5, 0.5))));
    return co_choose(co_at_most(x, co_splat(0.625)),
                     co_div(s, co_sqrt(co_add(one, co_sqr(s)))), large);
}

CO_FN co_interval co_sinh(co_interval a) {
    return co_restrict(co_stored(co_odd_upper(a.neg_lo, co_sinh_at(co_size(a.neg_lo))),
                                 co_odd_upper(a.hi, co_sinh_at(co_size(a.hi)))), a);
}

CO_FN co_interval co_cosh(co_interval a) {
    a = co_abs(a);
    return co_clamped(co_rising(co_cosh_at(co_lower(a)), co_cosh_at(a.hi)), 1.0, INFINITY, a);
}

CO_FN co_interval co_tanh(co_interval a) {
    return co_clamped(co_stored(co_odd_upper(a.neg_lo, co_tanh_at(co_size(a.neg_lo))),
                                co_odd_upper(a.hi, co_tanh_at(co_size(a.hi)))), -1.0, 1.0, a);
}

#endif
