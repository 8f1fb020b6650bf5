/* lgamma(x) = log |gamma(x)|.
 *
 * It has poles at 0, -1, -2, ... and is convex between them. Cell n >= 1 is (-n, 1 - n), and cell 0
 * is the positive axis. Each has one minimum, at -n + s for an offset s. As |gamma(x - 1)| is
 * |gamma(x) / (x - 1)|, the minima of the negative cells fall as n grows. */
#ifndef CO_LGAMMA_H
#define CO_LGAMMA_H

#include "exponential.h"
#include "trigonometric.h"

#define CO_PI_SPAN co_span(CO_PI_BELOW, CO_PI_ABOVE)
#define CO_NEAR_CELLS 32 /* beyond them, the two terms of the reflection cancel little */

/* lgamma(x), for -32 <= x < 12 and no pole.
 *
 * x is exactly h + t, with h a multiple of 1/4 and |t| <= 1/8. Whole steps lead from h to the
 * centre c of a piece, and gamma(x) is gamma(c + t) times or over the product of the j + t for j
 * from min(h, c) up to max(h, c) - 1. The pieces at the zeros 1 and 2 have f0 = m0 = 0. */
CO_FN co_interval co_lgamma_near(co_real x) {
    static const double lgamma_pieces[][18] = {
        {1.0, 0.0, 0.0, 3.68e-16, -0.5772156649015329, 0.8224670334241132, -0.4006856343865192,
         0.27058080842775173, -0.2073855510411619, 0.16955717702005998, -0.14404989198294815,
         0.12550966263584398, -0.11133513841912691, 0.1001005318508535, -0.0908725164786387,
         0.08326430181058278, -0.08068878583186552, 0.07521335319235418},
        {1.25, -0.09827183642181316, 6.35e-18, 1.87e-16, -0.22745353337626542, 0.5986645772535554,
         -0.2212899895894863, 0.1159226670495156, -0.06979490531654609, 0.045158010669086764,
         -0.03049359977327225, 0.021173338436778714, -0.014991332888499017, 0.01076834120214966,
         -0.007818580242403061, 0.005729153744637714, -0.004361697703209651,
         0.0032475033276836334},
        {1.5, -0.12078223763524522, 4.2e-18, 7.31e-17, 0.03648997397857652, 0.46740110027233966,
         -0.1381327740390533, 0.05871212641676817, -0.0289520818889213, 0.015435484170082796,
         -0.008622603918523028, 0.004965728799277163, -0.0029209724032220803,
         0.0017450371690812597, -0.0010547335641030663, 0.0006435698051502349,
         -0.0004042118220935806, 0.00025052700206540986},
        {1.75, -0.08440112102048555, 2.66e-18, 1.71e-16, 0.24747245354686118, 0.38205093494691433,
         -0.09364874593281648, 0.03334789882865153, -0.013873361219016651, 0.00627036075973574,
         -0.002979571045537597, 0.001463082657823143, -0.0007350195361363222,
         0.0003754548869983666, -0.00019420260922186925, 0.00010145519477745877,
         -5.4265581893507164e-05, 2.880058704918089e-05},
        {2.0, 0.0, 0.0, 2.33e-16, 0.42278433509846713, 0.3224670334241132, -0.06735230105319809,
         0.020580808427784546, -0.0073855510286743534, 0.002890510330741856,
         -0.0011927539115620125, 0.0005096695246416997, -0.00022315478426283288,
         9.945752862385805e-05, -4.49238170867361e-05, 2.050588723857476e-05,
         -9.551835392989631e-06, 4.431274955938569e-06},
        {2.25, 0.1248717148923966, 1.54e-18, 3.4e-16, 0.5725464666237345, 0.27866457725355537,
         -0.050623322922820055, 0.0135226670495165, -0.004258905316114509, 0.0014673440017945586,
         -0.0005342856530723292, 0.0002018186271616528, -7.822179136073582e-05,
         3.089323779619356e-05, -1.2375416031317977e-05, 5.0126924138073094e-06,
         -2.0676840939363754e-06, 8.516955842755591e-07},
        {2.5, 0.2846828704729192, 2.11e-17, 3.48e-16, 0.7031566406452432, 0.24517887805011743,
         -0.0393673419402879, 0.009329410367385502, -0.0026146333292227744, 0.000803568303565542,
         -0.00026150914831845007, 8.842352064504664e-05, -3.07154736041524e-05,
         1.0882584652275071e-05, -3.91379559445434e-06, 1.4240599808542996e-06,
         -5.269536519011298e-07, 1.9510790695903053e-07},
        {2.75, 0.47521466691493713, 3.57e-18, 4.01e-16, 0.8189010249754326, 0.21878562882446537,
         -0.0314524388385502, 0.006692338645394557, -0.0016879622780964455,
         0.00046778983548649816, -0.0001374954918528533, 4.2044881317035734e-05,
         -1.3222378369933566e-05, 4.244884164566986e-06, -1.3842591384211978e-06,
         4.56952844164001e-07, -1.5326819311507472e-07, 5.151987984869409e-08}};
    co_real one = co_splat(1.0), four = co_splat(4.0);
    co_real h = co_nearest_integer(x * four) * co_splat(0.25), t = x - h;
    co_real c = h - co_round_down(h) + co_pick(co_less(h, co_splat(2.0)), one, co_splat(2.0));
    co_real j = co_smaller(h, c), end = co_larger(h, c);
    co_interval y = co_piece(CO_TABLE(lgamma_pieces), (c - one) * four, t);
    co_interval product = co_span(1.0, 1.0);
    int steps;
    for (steps = 0; steps <= CO_NEAR_CELLS && co_any(co_less(j, end)); steps++, j = j + one) {
        co_interval factor = co_abs(co_add(co_point(j), co_point(t)));
        factor = co_choose(co_less(j, end), factor, co_span(1.0, 1.0));
        product = co_stored(product.neg_lo * co_lower(factor), product.hi * factor.hi);
    }
    if (steps == 0) return y;
    product = co_log(product);
    return co_add(y, co_choose(co_less(h, c), co_neg(product), product));
}

/* Stirling's series, for a z >= 12 whose relative width is at most 4 u:
 * lgamma(z) = (z - 1/2) (log z - 1) + (log(2 pi) - 1) / 2 + B(1 / z^2) / z.
 *
 * Its error is under the first term left out, 1 / (156 z^13) < 0.28 u. The constant has u/8 and its
 * sum u/4. The last term is under 0.007, and has relative error 10 u over z. In all: 0.73 u. */
CO_CALLED co_interval co_stirling(co_interval z) {
    static const double b[] = {1.0 / 12,    -1.0 / 360, 1.0 / 1260,
                               -1.0 / 1680, 1.0 / 1188, -691.0 / 360360};
    co_real w = co_over(co_splat(1.0), z.hi);
    co_real tail = co_splat(0.4189385332046727) + w * CO_HORNER(b, w * w);
    co_interval lead = co_mul(co_sub(z, co_span(0.5, 0.5)), co_sub(co_log(z), co_span(1.0, 1.0)));
    return co_add(lead, co_corrected(co_splat(0.0), tail, co_splat(CO_U)));
}

/* lgamma(1 - z) = log(pi / sin(pi s)) - lgamma(z), where s in (0, 1/2] is the distance from z to an
 * integer. */
CO_CALLED co_interval co_reflected(co_interval z, co_real s) {
    co_interval sine = co_sin(co_mul_positive(co_point(s), CO_PI_SPAN));
    return co_sub(co_log(co_div(CO_PI_SPAN, sine)), co_stirling(z));
}

/* lgamma(x). At a pole and at an infinite x, both ends of the result are +inf. */
CO_CALLED co_interval co_lgamma_at(co_real x) {
    co_real first = co_splat(-CO_NEAR_CELLS), last = co_splat(12.0), infinity = co_splat(INFINITY);
    co_mask left = co_less(x, first), right = co_at_most(last, x);
    co_mask pole = co_and(co_at_most(x, co_splat(0.0)), co_equal(x, co_round_down(x)));
    co_interval y = co_whole_line();
    co_mask is_far = co_or(left, right);
    if (!co_all(is_far)) y = co_lgamma_near(co_pick(is_far, co_splat(1.0), x));
    if (co_any(right)) y = co_choose(right, co_stirling(co_point(x)), y);
    if (co_any(left)) {
        co_interval z = co_sub(co_span(1.0, 1.0), co_point(x));
        y = co_choose(left, co_reflected(z, co_size(x - co_nearest_integer(x))), y);
    }
    return co_choose(co_or(pole, co_equal(x, infinity)), co_point(infinity), y);
}

/* For n <= 32: in column 0 the offset of the minimum of cell n, within 1e-15, and in column 1 a
 * lower bound of its value. tests/kernel_tables.py derives and proves them. */
CO_FN co_real co_near_minimum(co_real n, int column) {
    static const double lgamma_minima[][2] = {
        {1.4616321449683622, -0.12148629053584961}, {0.49591699173554454, 1.2654376221108654},
        {0.4265015268376095, 0.8339552096562821}, {0.3892791315558553, -0.11862999102044387},
        {0.36470663356309885, -1.4059766331348436}, {0.34676223825685754, -2.941629776514598},
        {0.3328375584431144, -4.675099801516901}, {0.32158178692657324, -6.573144338534308},
        {0.31221167496837393, -8.612171979135264}, {0.30423583618359873, -10.77455206132537},
        {0.29732745999813626, -13.046599300249941}, {0.2912591617458553, -15.417377642133145},
        {0.28586693877104613, -17.87794457345348}, {0.2810289742507925, -20.420849830649132},
        {0.2766525426361732, -23.039789566778193}, {0.27266558398147106, -25.729359944563665},
        {0.26901109366711756, -28.484876762743642}, {0.2656432760442643, -31.302240351189077},
        {0.26252484002241105, -34.177832351532324}, {0.25962505521990026, -37.10843548835221},
        {0.2569183274097823, -40.09117025948014}, {0.254383136392474, -43.123444303475665},
        {0.2520012317988703, -46.20291141886403}, {0.2497570156939399, -49.32743803747315},
        {0.24763706261481824, -52.49507552905741}, {0.24562974217702882, -55.704037121019034},
        {0.24372491922896475, -58.952678509474744}, {0.24191371333863398, -62.239481451421526},
        {0.24018830417329426, -65.56303978578728}, {0.23854177273513444, -68.92204744960279},
        {0.23696797087253738, -72.31528814534498}, {0.23546141328182804, -75.74162638433054},
        {0.2340171875417518, -79.19999968430834}};
    return co_lookup(CO_TABLE(lgamma_minima), n, column);
}

/* The offset of the minimum of cell n.
 *
 * By the reflection it solves s = atan(pi / digamma(n + 1 - s)) / pi, so that map takes an interval
 * that holds it to another, which for n > 32 is some 700 times narrower. With w = 1 / z,
 * digamma(z) - log z + w / 2 + w^2 / 12 lies between 0 and w^4 / 120. */
CO_FN co_interval co_minimum_offset(co_real n) {
    co_mask is_far = co_less(co_splat(CO_NEAR_CELLS), n);
    co_interval listed = co_corrected(co_splat(0.0), co_near_minimum(n, 0), co_splat(1e-15));
    co_interval one = co_span(1.0, 1.0), s = co_span(0.0, 0.5);
    int pass;
    if (!co_any(is_far)) return listed;
    for (pass = 0; pass < 3; pass++) {
        co_interval z = co_add(co_point(n), co_sub(one, s)), w = co_div(one, z), square = co_sqr(w);
        co_interval less = co_add(co_mul_positive(w, co_span(0.5, 0.5)),
                                  co_div(square, co_span(12.0, 12.0)));
        co_interval digamma = co_sub(co_log(z), less);
        digamma.hi = digamma.hi + square.hi * square.hi * co_splat(0.00834);
        s = co_div(co_atan(co_div(CO_PI_SPAN, digamma)), CO_PI_SPAN);
    }
    return co_choose(is_far, s, listed);
}

/* Minus a lower bound of the minimum of cell n, whose offset is in s. For n > 32 the second
 * derivative is under (pi / sin(pi s))^2 <= (pi / (2 s))^2, and the first is 0 at the minimum, so
 * the value at s.hi exceeds it by under 1.25 (width / s.lo)^2. */
CO_FN co_real co_minimum_depth(co_real n, co_interval s) {
    co_mask is_far = co_less(co_splat(CO_NEAR_CELLS), n);
    co_real listed = co_minus(co_near_minimum(n, 1)), spread;
    co_interval z;
    if (!co_any(is_far)) return listed;
    z = co_add(co_point(n), co_sub(co_span(1.0, 1.0), co_point(s.hi)));
    spread = co_over(s.neg_lo + s.hi, co_size(s.neg_lo));
    return co_pick(is_far, co_reflected(z, s.hi).neg_lo + co_splat(1.25) * spread * spread, listed);
}

/* Whether a may hold -n + s. */
CO_FN co_mask co_may_hold(co_interval a, co_real n, co_interval s) {
    co_interval offsets = co_add(a, co_point(n));
    return co_and(co_at_most(co_lower(offsets), s.hi), co_at_most(co_lower(s), offsets.hi));
}

/* The range r on a, lowered to the minimum of cell n in the `wanted` lanes where a may hold it. */
CO_CALLED co_interval co_with_minimum(co_interval r, co_interval a, co_real n, co_mask wanted) {
    co_interval s;
    if (!co_any(wanted)) return r;
    n = co_pick(wanted, n, co_splat(0.0));
    s = co_minimum_offset(n);
    wanted = co_and(wanted, co_may_hold(a, n, s));
    if (co_any(wanted))
        r.neg_lo = co_pick(wanted, co_larger(r.neg_lo, co_minimum_depth(n, s)), r.neg_lo);
    return r;
}

/* The least value is at an end of a, or is the minimum of cell 0, or that of the leftmost negative
 * cell whose minimum a holds: the cell n where a starts, or the next. An infinite end counts as
 * -DBL_MAX, whose cell's minimum has overflowed. */
CO_FN co_interval co_lgamma(co_interval a) {
    co_real zero = co_splat(0.0), one = co_splat(1.0), lo = co_lower(a);
    co_real n = co_smaller(co_minus(co_round_down(lo)), co_splat(DBL_MAX));
    co_real pole = co_minus(co_round_down(a.neg_lo)); /* the first integer from lo on */
    co_real last = co_smaller(a.hi, zero);
    co_mask has_pole = co_at_most(pole, last);
    co_interval r = co_hull(co_lgamma_at(lo), co_lgamma_at(a.hi));
    r = co_with_minimum(r, a, zero, co_less(one, a.hi));
    r = co_with_minimum(r, a, n, co_and(co_less(lo, zero), co_less(lo, a.hi)));
    r = co_with_minimum(r, a, n - one, co_and(co_less(lo, pole), co_less(pole, last)));
    r.hi = co_pick(has_pole, co_splat(INFINITY), r.hi);
    return co_empty_if(co_or(co_and(has_pole, co_equal(lo, a.hi)), co_is_nan(a.hi)), r);
}

#endif
