/* sin, cos, tan and their inverses. */
#ifndef CO_TRIGONOMETRIC_H
#define CO_TRIGONOMETRIC_H

#include "series.h"

#define CO_PI_BELOW 3.141592653589793
#define CO_PI_ABOVE 3.1415926535897936
#define CO_REDUCTION_LIMIT 1048576.0

/* x = k pi/2 + r, with enclosures of sin r and cos r. */
typedef struct { co_real k; co_interval sine, cosine; } co_angle;

/* For |x| <= 2^20, so |k| < 2^20 and z = r^2 < 0.62.
 *
 * pi/2 = P1 + P2 + P3 + P4 within 2^-159. P1, P2 and P3 are multiples of 2^-32, 2^-65 and 2^-98
 * of at most 33 bits, so their products with k are exact, and so is x - k P1. Each of the next two
 * subtractions is exact, or else has the larger operand first and its error is recovered
 * (Fast2Sum). So r + low is the true remainder within 2^-100 |r| + 2^-147 |k|, and
 * |low| < 2.1 u |r| + 2^-83.
 *
 * sin = r + r z S(z) + low (1 - z/2): S has relative error 2.3 u (truncation 2^-59), the products
 * add 3 u, the sum u, and the terms left out of the correction 0.4 u: 6.7 u of the tail.
 * cos = 1 + z C(z) - low r: likewise 1.4 u + 2 u + u + 0.5 u = 4.9 u. */
CO_FN co_angle co_angle_at(co_real x) {
    static const double s[] = {
        -1.0 / 6, 1.0 / 120, -1.0 / 5040, 1.0 / 362880, -1.0 / 39916800, 1.0 / 6227020800.0,
        -1.0 / 1307674368000.0, 1.0 / 355687428096000.0};
    static const double c[] = {
        -1.0 / 2, 1.0 / 24, -1.0 / 720, 1.0 / 40320, -1.0 / 3628800, 1.0 / 479001600,
        -1.0 / 87178291200.0, 1.0 / 20922789888000.0, -1.0 / 6402373705728000.0};
    co_real k = co_round_down(x * co_splat(0.6366197723675814) + co_splat(0.5));
    co_real second = k * co_splat(6.077100506303966e-11);
    co_real third = k * co_splat(2.0222662487111665e-21);
    /* Opaque, or -fno-signed-zeros turns t1 - (t1 - second) into t1 + (second - t1), in which the
     * inner difference is rounded the other way. */
    co_real t1 = co_opaque(x - k * co_splat(1.5707963267341256));
    co_real t2 = co_opaque(t1 - second), r = co_opaque(t2 - third);
    co_real low = (((t1 - t2) - second) + ((t2 - r) - third)) - k * co_splat(8.4784276603689e-32);
    co_real z = r * r, reduction = co_splat(2.2420775429197073e-44) * co_size(k); /* 2^-145 |k| */
    co_real sine_tail = r * z * CO_HORNER(s, z), cosine_tail = z * CO_HORNER(c, z);
    co_angle angle;
    angle.k = k;
    angle.sine = co_corrected(r, sine_tail + low * (co_splat(1.0) - co_splat(0.5) * z),
                              co_margin(8, sine_tail, r) + reduction);
    angle.cosine = co_corrected(co_splat(1.0), cosine_tail - low * r,
                                co_margin(6, cosine_tail, r) + reduction);
    return angle;
}

/* The ends of an interval as angles. Each multiple m pi/2 inside it has first <= m <= last.
 * `unreduced` marks an interval too wide or too far out for that; the rest then means nothing. */
typedef struct { co_angle lo, hi; co_real first, last; co_mask unreduced; } co_arc;

CO_FN co_arc co_arc_of(co_interval a) {
    co_real limit = co_splat(CO_REDUCTION_LIMIT), zero = co_splat(0.0), one = co_splat(1.0);
    co_arc arc;
    arc.unreduced = co_less(limit, co_larger(a.neg_lo, a.hi));
    if (co_any(arc.unreduced)) {
        /* Any whole number of turns may be removed; this costs about an ulp of the argument. */
        co_real turns = co_round_down(co_mid(a).hi * co_splat(0.15915494309189535));
        co_interval shift = co_mul(co_point(turns), co_span(2 * CO_PI_BELOW, 2 * CO_PI_ABOVE));
        a = co_choose(arc.unreduced, co_sub(a, shift), a);
        arc.unreduced = co_less(limit, co_larger(a.neg_lo, a.hi));
    }
    arc.lo = co_angle_at(co_lower(a));
    arc.hi = co_angle_at(a.hi);
    arc.first = arc.lo.k + co_pick(co_less(arc.lo.sine.neg_lo, zero), one, zero);
    arc.last = arc.hi.k - co_pick(co_less(arc.hi.sine.hi, zero), one, zero);
    return arc;
}

/* k mod period, exactly, for a period of 2 or 4. */
CO_FN co_real co_residue(co_real k, double period) {
    return k - co_splat(period) * co_round_down(k * co_splat(1 / period));
}

/* Whether the arc may hold a multiple m pi/2 with m = residue (mod period). */
CO_FN co_mask co_arc_meets(const co_arc *arc, double residue, double period) {
    return co_at_most(arc->first + co_residue(co_splat(residue) - arc->first, period), arc->last);
}

/* sin(x + quarters pi/2) */
CO_FN co_interval co_wave_at(co_angle x, double quarters) {
    co_real k = x.k + co_splat(quarters), one = co_splat(1.0);
    co_interval size = co_choose(co_less(co_residue(k, 2), one), x.sine, x.cosine);
    return co_choose(co_less(one, co_residue(k, 4)), co_neg(size), size);
}

CO_FN co_interval co_wave(co_interval a, double quarters) {
    co_arc arc = co_arc_of(a);
    co_interval at_lo = co_wave_at(arc.lo, quarters), at_hi = co_wave_at(arc.hi, quarters);
    co_mask crest = co_or(arc.unreduced, co_arc_meets(&arc, 1 - quarters, 4));
    co_mask trough = co_or(arc.unreduced, co_arc_meets(&arc, 3 - quarters, 4));
    co_real one = co_splat(1.0);
    return co_clamped(co_stored(co_pick(trough, one, co_larger(at_lo.neg_lo, at_hi.neg_lo)),
                                co_pick(crest, one, co_larger(at_lo.hi, at_hi.hi))), -1.0, 1.0, a);
}

CO_FN co_interval co_sin(co_interval a) { return co_wave(a, 0.0); }
CO_FN co_interval co_cos(co_interval a) { return co_wave(a, 1.0); }

CO_FN co_interval co_tan_at(co_angle x) { return co_div(co_wave_at(x, 0.0), co_wave_at(x, 1.0)); }

CO_FN co_interval co_tan(co_interval a) {
    co_arc arc = co_arc_of(a);
    co_mask pole = co_or(arc.unreduced, co_arc_meets(&arc, 1, 2));
    co_interval r = co_rising(co_tan_at(arc.lo), co_tan_at(arc.hi));
    return co_restrict(co_choose(pole, co_whole_line(), r), a);
}

/* atan(x), for x >= 0.
 *
 * atan x = atan c + atan t with t = (x - c) / (1 + c x), for c = 0, 1/2, 1, 2, or with t = -1/x for
 * c = inf. So |t| <= 3/8. x - c is exact (Sterbenz), so t is exact for c = 0 and otherwise has
 * relative error 2.1 u; atan does not magnify it. atan c is head + rest within 2^-105.
 * atan t = t + t z A(z): A has relative error 2.8 u (truncation 2^-57), so the tail has 5.8 u. */
CO_FN co_interval co_atan_at(co_real x) {
    static const double a[] = {
        -1.0 / 3, 1.0 / 5, -1.0 / 7, 1.0 / 9, -1.0 / 11, 1.0 / 13, -1.0 / 15, 1.0 / 17, -1.0 / 19,
        1.0 / 21, -1.0 / 23, 1.0 / 25, -1.0 / 27, 1.0 / 29, -1.0 / 31, 1.0 / 33, -1.0 / 35,
        1.0 / 37, -1.0 / 39};
    static const double pieces[4][4] = { /* start, c, head, rest */
        {0.375, 0.5, 0.4636476090008061, 2.2698777452961687e-17},
        {0.75, 1.0, 0.7853981633974483, 3.061616997868383e-17},
        {1.5, 2.0, 1.1071487177940904, 9.40447137356638e-17},
        {4.0, 0.0, 1.5707963267948966, 6.123233995736766e-17}};
    co_real zero = co_splat(0.0), one = co_splat(1.0), c = zero, head = zero, rest = zero;
    co_real t, z, tail, margin;
    co_mask far = co_less(co_splat(pieces[3][0]), x);
    int j;
    for (j = 0; j < 4; j++) {
        co_mask beyond = co_less(co_splat(pieces[j][0]), x);
        c = co_pick(beyond, co_splat(pieces[j][1]), c);
        head = co_pick(beyond, co_splat(pieces[j][2]), head);
        rest = co_pick(beyond, co_splat(pieces[j][3]), rest);
    }
    t = co_opaque(co_over(co_pick(far, co_splat(-1.0), x - c), co_pick(far, x, one + c * x)));
    z = t * t;
    tail = t * z * CO_HORNER(a, z);
    margin = co_splat(2.5 * CO_U) * co_size(t) + co_splat(CO_2_TO_MINUS_80);
    margin = co_margin(7, tail, t) + co_pick(co_less(zero, head), margin, zero);
    return co_add(co_point(head), co_add(co_point(t), co_corrected(rest, tail, margin)));
}

CO_FN co_real co_atan_upper(co_real x) { return co_odd_upper(x, co_atan_at(co_size(x))); }

CO_FN co_interval co_atan(co_interval a) {
    return co_restrict(co_stored(co_atan_upper(a.neg_lo), co_atan_upper(a.hi)), a);
}

/* asin x = atan(x / sqrt((1 - x)(1 + x))), with every step rounded toward a larger result. */
CO_FN co_real co_asin_upper(co_real x) {
    co_interval one = co_span(1.0, 1.0), p = co_point(x);
    co_interval root = co_sqrt(co_mul(co_sub(one, p), co_add(one, p)));
    co_real run = co_size(co_pick(co_less(x, co_splat(0.0)), root.hi, root.neg_lo));
    return co_atan_upper(co_over(x, run));
}

CO_FN co_interval co_asin(co_interval a) {
    a = co_intersect(a, co_span(-1.0, 1.0));
    return co_restrict(co_stored(co_asin_upper(a.neg_lo), co_asin_upper(a.hi)), a);
}

/* acos x = 2 atan(sqrt((1 - x) / (1 + x))); both factors fall as x rises, so this is tight. */
CO_FN co_interval co_acos(co_interval a) {
    co_interval one = co_span(1.0, 1.0), half;
    a = co_intersect(a, co_span(-1.0, 1.0));
    half = co_atan(co_sqrt(co_div(co_sub(one, a), co_add(one, a))));
    return co_choose(co_equal(a.hi, co_splat(-1.0)), co_span(CO_PI_BELOW, CO_PI_ABOVE),
                     co_add(half, half));
}

/* The angle of the point (x, y); empty at the origin and where both are infinite. */
CO_FN co_interval co_atan2_at(co_real y, co_real x) {
    co_real zero = co_splat(0.0), rise = co_size(y), run = co_size(x);
    co_interval slope = co_stored(co_over(co_minus(rise), run), co_over(rise, run));
    co_interval angle = co_atan(slope);
    angle = co_choose(co_less(x, zero), co_sub(co_span(CO_PI_BELOW, CO_PI_ABOVE), angle), angle);
    return co_choose(co_less(y, zero), co_neg(angle), angle);
}

/* Away from the cut the angle is monotone along each edge, so the corners give its range. A corner
 * without an angle lies between two edges on which the other corners give the limits. */
CO_FN co_interval co_atan2(co_interval y, co_interval x) {
    co_real zero = co_splat(0.0), y_lo = co_lower(y), x_lo = co_lower(x);
    co_mask cut = co_and(co_less(x_lo, zero), co_and(co_less(y_lo, zero), co_at_most(zero, y.hi)));
    co_interval r = co_hull(co_hull(co_atan2_at(y_lo, x_lo), co_atan2_at(y_lo, x.hi)),
                            co_hull(co_atan2_at(y.hi, x_lo), co_atan2_at(y.hi, x.hi)));
    return co_choose(cut, co_span(-CO_PI_ABOVE, CO_PI_ABOVE), r);
}

#endif
