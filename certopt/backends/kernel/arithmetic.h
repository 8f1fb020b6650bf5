/* Interval arithmetic, comparisons and set operations.
 *
 * An interval is stored as (-lo, hi), so that rounding upward moves both ends outward. Neither
 * field is ever -inf. The empty interval has NaN in both. Each routine returns an interval that
 * holds f(x) for every x of its arguments at which f is defined. A truth value is [1, 1], [0, 0]
 * or, when undecided, [0, 1]. */
#ifndef CO_ARITHMETIC_H
#define CO_ARITHMETIC_H

#include "lanes.h"

typedef struct { co_real neg_lo, hi; } co_interval;

CO_FN co_interval co_stored(co_real neg_lo, co_real hi) {
    co_interval r;
    r.neg_lo = neg_lo;
    r.hi = hi;
    return r;
}
CO_FN co_interval co_between(co_real lo, co_real hi) { return co_stored(co_minus(lo), hi); }
CO_FN co_interval co_point(co_real x) { x = co_opaque(x); return co_between(x, x); }
CO_FN co_interval co_span(double lo, double hi) { return co_stored(co_splat(-lo), co_splat(hi)); }
CO_FN co_interval co_whole_line(void) { return co_span(-INFINITY, INFINITY); }
CO_FN co_real co_lower(co_interval a) { return co_minus(a.neg_lo); }

CO_FN co_interval co_choose(co_mask m, co_interval a, co_interval b) {
    return co_stored(co_pick(m, a.neg_lo, b.neg_lo), co_pick(m, a.hi, b.hi));
}
CO_FN co_interval co_empty_if(co_mask m, co_interval a) {
    return co_choose(m, co_stored(co_splat(NAN), co_splat(NAN)), a);
}
CO_FN co_mask co_either_empty(co_interval a, co_interval b) { return co_either_nan(a.hi, b.hi); }
CO_FN co_mask co_holds_zero(co_interval a) {
    return co_at_most(co_splat(0.0), co_smaller(a.neg_lo, a.hi));
}

/* ---- sets ---- */

CO_FN co_interval co_hull(co_interval a, co_interval b) {
    co_interval r = co_stored(co_larger(a.neg_lo, b.neg_lo), co_larger(a.hi, b.hi));
    return co_choose(co_is_nan(b.hi), a, r);
}

/* [a.lo, b.hi] */
CO_FN co_interval co_join(co_interval a, co_interval b) {
    co_mask reversed = co_less(b.hi, co_lower(a));
    return co_empty_if(co_or(reversed, co_either_nan(a.neg_lo, b.hi)), co_stored(a.neg_lo, b.hi));
}

CO_FN co_interval co_intersect(co_interval a, co_interval b) {
    co_interval r = co_stored(co_smaller(a.neg_lo, b.neg_lo), co_smaller(a.hi, b.hi));
    return co_empty_if(co_or(co_less(r.hi, co_lower(r)), co_either_empty(a, b)), r);
}

CO_FN co_interval co_restrict(co_interval a, co_interval witness) {
    return co_empty_if(co_is_nan(witness.hi), a);
}

CO_FN co_interval co_neg(co_interval a) { return co_stored(a.hi, a.neg_lo); }

CO_FN co_interval co_hi(co_interval a) {
    return co_choose(co_equal(a.hi, co_splat(INFINITY)), co_whole_line(), co_point(a.hi));
}
CO_FN co_interval co_lo(co_interval a) { return co_neg(co_hi(co_neg(a))); }

/* A point of a: near its middle if it is bounded, else the one nearest zero. */
CO_FN co_interval co_mid(co_interval a) {
    co_real half = co_splat(0.5), lo = co_lower(a), m = half * lo + half * a.hi;
    m = co_pick(co_less(co_size(m), co_splat(INFINITY)), m, co_splat(0.0));
    return co_point(co_smaller(co_larger(m, lo), a.hi));
}

CO_FN co_interval co_shorten(co_interval a) { return a; }

/* ---- truth values ---- */

CO_FN co_interval co_truth(co_mask surely, co_mask possibly) {
    co_real zero = co_splat(0.0);
    return co_stored(co_pick(surely, co_splat(-1.0), zero), co_pick(possibly, co_splat(1.0), zero));
}
CO_FN co_interval co_lt(co_interval a, co_interval b) {
    return co_empty_if(co_either_empty(a, b),
                       co_truth(co_less(a.hi, co_lower(b)), co_less(co_lower(a), b.hi)));
}
CO_FN co_interval co_le(co_interval a, co_interval b) {
    return co_empty_if(co_either_empty(a, b),
                       co_truth(co_at_most(a.hi, co_lower(b)), co_at_most(co_lower(a), b.hi)));
}
CO_FN co_interval co_below(co_interval a, co_interval b) {
    return co_empty_if(co_either_empty(a, b),
                       co_truth(co_less(a.hi, co_lower(b)), co_at_most(co_lower(a), b.hi)));
}
CO_FN co_interval co_certain(co_interval t) {
    co_mask surely = co_less(t.neg_lo, co_splat(0.0));
    return co_truth(surely, surely);
}
CO_FN co_interval co_select(co_interval t, co_interval a, co_interval b) {
    co_mask yes = co_less(t.neg_lo, co_splat(0.0)), no = co_at_most(t.hi, co_splat(0.0));
    if (co_all(co_or(yes, no))) return co_choose(yes, a, b);
    return co_restrict(co_choose(yes, a, co_choose(no, b, co_hull(a, b))), t);
}

/* ---- arithmetic: each end is the nearest double on its side ---- */

CO_FN co_interval co_add(co_interval a, co_interval b) {
    return co_stored(a.neg_lo + b.neg_lo, a.hi + b.hi);
}
CO_FN co_interval co_sub(co_interval a, co_interval b) { return co_add(a, co_neg(b)); }

/* A product of two ends, where 0 times an infinite end is 0. */
CO_FN co_real co_end_product(co_real x, co_real y, int unbounded) {
    co_real p = x * y;
    return unbounded ? co_pick(co_is_nan(p), co_splat(0.0), p) : p;
}

CO_FN co_real co_largest_product(co_real a_lo, co_interval a, co_real neg_a_hi, co_interval b,
                                 int unbounded) {
    return co_larger(co_larger(co_end_product(a.neg_lo, b.neg_lo, unbounded),
                               co_end_product(a.hi, b.hi, unbounded)),
                     co_larger(co_end_product(a_lo, b.hi, unbounded),
                               co_end_product(neg_a_hi, b.neg_lo, unbounded)));
}

CO_FN co_interval co_mul(co_interval a, co_interval b) {
    co_real a_lo = co_lower(a), neg_a_hi = co_minus(a.hi);
    co_real widths = (a.neg_lo + a.hi) + (b.neg_lo + b.hi);
    if (co_all(co_less(widths, co_splat(INFINITY))))
        return co_stored(co_largest_product(a_lo, a, neg_a_hi, co_neg(b), 0),
                         co_largest_product(a_lo, a, neg_a_hi, b, 0));
    return co_empty_if(co_either_empty(a, b),
                       co_stored(co_largest_product(a_lo, a, neg_a_hi, co_neg(b), 1),
                                 co_largest_product(a_lo, a, neg_a_hi, b, 1)));
}

/* a c, for a bounded c > 0. */
CO_FN co_interval co_mul_positive(co_interval a, co_interval c) {
    co_real c_lo = co_lower(c);
    return co_stored(co_larger(a.neg_lo * c_lo, a.neg_lo * c.hi),
                     co_larger(a.hi * c_lo, a.hi * c.hi));
}
/* a c, for a bounded c < 0. */
CO_FN co_interval co_mul_negative(co_interval a, co_interval c) {
    return co_neg(co_mul_positive(a, co_neg(c)));
}

CO_FN co_interval co_div(co_interval a, co_interval b) {
    co_real zero = co_splat(0.0), infinity = co_splat(INFINITY);
    co_mask negative = co_at_most(b.hi, zero);
    co_interval n = co_choose(negative, co_neg(a), a), d = co_choose(negative, co_neg(b), b);
    /* Now d.hi >= 0. The sizes make a zero end +0, so that x / 0 = +inf for x > 0. */
    co_real least = co_size(d.neg_lo), most = co_size(d.hi);
    co_interval r = co_stored(co_over(n.neg_lo, co_pick(co_less(zero, n.neg_lo), least, most)),
                              co_over(n.hi, co_pick(co_less(zero, n.hi), least, most)));
    if (co_all(co_less(d.neg_lo, zero))) return r;
    {
        co_real reach = co_pick(co_equal(co_larger(n.neg_lo, n.hi), zero), zero, infinity);
        r = co_choose(co_less(zero, d.neg_lo), co_stored(reach, reach), r);
    }
    return co_empty_if(co_or(co_either_empty(a, b), co_equal(most, zero)), r);
}

/* The hull of the t in x for which b t = c has a solution. */
CO_FN co_interval co_solve(co_interval c, co_interval b, co_interval x) {
    co_mask split = co_holds_zero(b);
    co_interval above, below;
    if (!co_any(split)) return co_intersect(co_div(c, b), x);
    above = co_intersect(co_div(c, co_intersect(b, co_span(0.0, INFINITY))), x);
    below = co_intersect(co_div(c, co_intersect(b, co_span(-INFINITY, 0.0))), x);
    return co_choose(co_and(split, co_holds_zero(c)), x, co_hull(above, below));
}

CO_FN co_interval co_abs(co_interval a) {
    return co_stored(co_smaller(co_splat(0.0), co_smaller(a.neg_lo, a.hi)),
                     co_larger(a.neg_lo, a.hi));
}

CO_FN co_interval co_sqr(co_interval a) {
    a = co_abs(a);
    return co_stored(a.neg_lo * co_lower(a), a.hi * a.hi);
}

/* x^n rounded upward, for n >= 1 and either x >= 0, or x < 0 and n odd. Every product has one
 * factor that bounds a power of |x| from the side that keeps the result above x^n. */
CO_FN co_real co_power_up(co_real x, uint32_t n) {
    co_real result = x;
    uint32_t bit = 1;
    while (bit <= n / 2) bit *= 2;
    for (bit /= 2; bit; bit /= 2) {
        result = result * co_size(result);
        if (n & bit) result = result * co_size(x);
    }
    return result;
}

/* a^n for a constant integer n in [1, 2^31). */
CO_FN co_interval co_pown(co_interval a, co_interval exponent) {
    uint32_t n = (uint32_t)co_first(exponent.hi);
    if (n % 2 == 0) a = co_abs(a);
    return co_stored(co_power_up(a.neg_lo, n), co_power_up(a.hi, n));
}

CO_FN co_interval co_sqrt(co_interval a) {
    co_real lo, s, below;
    a = co_intersect(a, co_span(0.0, INFINITY));
    lo = co_size(a.neg_lo);
    s = co_root(lo);
    /* s >= sqrt(lo), with equality only if s s rounds up to lo. Otherwise the root lies above
     * the double before s, which is s (1 - 2^-53) rounded down. */
    below = co_opaque(co_minus(s) * co_splat(0.9999999999999999));
    return co_stored(co_pick(co_equal(s * s, lo), co_minus(s), below), co_root(a.hi));
}

CO_FN co_interval co_max(co_interval a, co_interval b) {
    return co_empty_if(co_either_empty(a, b),
                       co_stored(co_smaller(a.neg_lo, b.neg_lo), co_larger(a.hi, b.hi)));
}
CO_FN co_interval co_min(co_interval a, co_interval b) {
    return co_neg(co_max(co_neg(a), co_neg(b)));
}

CO_FN co_real co_sign_of(co_real x) {
    co_real zero = co_splat(0.0);
    return co_pick(co_less(zero, x), co_splat(1.0), co_pick(co_less(x, zero), co_splat(-1.0), x));
}
CO_FN co_interval co_sign(co_interval a) {
    return co_stored(co_sign_of(a.neg_lo), co_sign_of(a.hi));
}

CO_FN co_interval co_floor(co_interval a) {
    return co_between(co_round_down(co_lower(a)), co_round_down(a.hi));
}
CO_FN co_interval co_ceil(co_interval a) { return co_neg(co_floor(co_neg(a))); }

#endif
