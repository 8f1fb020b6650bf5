/* The number type that the interval routines are written over: four doubles when CO_AVX2 is
 * defined, one otherwise. All routines assume round-upward and no flush-to-zero.
 *
 * Compilers assume round-to-nearest: they fold constants and move minus signs across products.
 * co_opaque hides a value from them, so every constant and every negation passes through it.
 * Fusing a product into a sum is harmless, as the result is still rounded upward. */
#ifndef CO_LANES_H
#define CO_LANES_H

#include <stdint.h>
#include <string.h>

#include "strict.h"

#if defined(__GNUC__)
#define CO_FN static inline __attribute__((unused))
/* For a long routine with several callers, whose copies would take long to compile. */
#define CO_CALLED static __attribute__((unused, noinline))
#else
#define CO_FN static inline
#define CO_CALLED static inline
#endif

#ifdef CO_AVX2

#define CO_LANES 4
typedef __m256d co_real;
typedef __m256d co_mask;

CO_FN co_real co_opaque(co_real x) { __asm__("" : "+x"(x)); return x; }
CO_FN co_real co_splat(double x) { return co_opaque(_mm256_set1_pd(x)); }
CO_FN co_mask co_less(co_real a, co_real b) { return _mm256_cmp_pd(a, b, _CMP_LT_OQ); }
CO_FN co_mask co_at_most(co_real a, co_real b) { return _mm256_cmp_pd(a, b, _CMP_LE_OQ); }
CO_FN co_mask co_equal(co_real a, co_real b) { return _mm256_cmp_pd(a, b, _CMP_EQ_OQ); }
CO_FN co_mask co_either_nan(co_real a, co_real b) { return _mm256_cmp_pd(a, b, _CMP_UNORD_Q); }
CO_FN co_mask co_and(co_mask a, co_mask b) { return _mm256_and_pd(a, b); }
CO_FN co_mask co_or(co_mask a, co_mask b) { return _mm256_or_pd(a, b); }
CO_FN int co_any(co_mask m) { return _mm256_movemask_pd(m) != 0; }
CO_FN int co_all(co_mask m) { return _mm256_movemask_pd(m) == 15; }
CO_FN co_real co_pick(co_mask m, co_real a, co_real b) { return _mm256_blendv_pd(b, a, m); }
CO_FN co_real co_larger(co_real a, co_real b) { return _mm256_max_pd(a, b); }
CO_FN co_real co_smaller(co_real a, co_real b) { return _mm256_min_pd(a, b); }
CO_FN co_real co_size(co_real x) { return _mm256_andnot_pd(_mm256_set1_pd(-0.0), x); }
CO_FN co_real co_round_down(co_real x) { return _mm256_floor_pd(x); }
CO_FN co_real co_root(co_real x) { return _mm256_sqrt_pd(x); }
CO_FN double co_first(co_real x) { return _mm256_cvtsd_f64(x); }

/* 2^k, for an integer k in [-1022, 1023]. */
CO_FN co_real co_power_of_two(co_real k) {
    __m256i biased = _mm256_castpd_si256(k + co_splat(4503599627370496.0 + 1023.0));
    return _mm256_castsi256_pd(_mm256_slli_epi64(biased, 52));
}

/* The m in [1, 2) and the e with x = m 2^e, for a positive normal x. */
CO_FN co_real co_significand(co_real x, co_real *e) {
    co_real two52 = co_splat(4503599627370496.0);
    co_real field = _mm256_castsi256_pd(_mm256_srli_epi64(_mm256_castpd_si256(x), 52));
    *e = _mm256_or_pd(field, two52) - co_splat(4503599627370496.0 + 1023.0);
    return _mm256_or_pd(_mm256_andnot_pd(_mm256_set1_pd(-INFINITY), x), co_splat(1.0));
}

/* table[row][column], for an integer row. No row, even NaN, reads outside the table. */
CO_FN co_real co_lookup(const double *table, int rows, int columns, co_real row, int column) {
    __m128i i = _mm_min_epu32(_mm256_cvttpd_epi32(row), _mm_set1_epi32(rows - 1));
    const double *a = table + _mm_extract_epi32(i, 0) * columns;
    const double *b = table + _mm_extract_epi32(i, 1) * columns;
    const double *c = table + _mm_extract_epi32(i, 2) * columns;
    const double *d = table + _mm_extract_epi32(i, 3) * columns;
    return co_opaque(_mm256_setr_pd(a[column], b[column], c[column], d[column]));
}

#else

#define CO_LANES 1
typedef double co_real;
typedef int co_mask;

CO_FN co_real co_opaque(co_real x) {
#if defined(__GNUC__) && defined(__SSE2_MATH__)
    __asm__("" : "+x"(x));
    return x;
#else
    volatile double hidden = x;
    return hidden;
#endif
}
CO_FN co_real co_splat(double x) { return co_opaque(x); }
CO_FN co_mask co_less(co_real a, co_real b) { return a < b; }
CO_FN co_mask co_at_most(co_real a, co_real b) { return a <= b; }
CO_FN co_mask co_equal(co_real a, co_real b) { return a == b; }
CO_FN co_mask co_either_nan(co_real a, co_real b) { return a != a || b != b; }
CO_FN co_mask co_and(co_mask a, co_mask b) { return a & b; }
CO_FN co_mask co_or(co_mask a, co_mask b) { return a | b; }
CO_FN int co_any(co_mask m) { return m; }
CO_FN int co_all(co_mask m) { return m; }
CO_FN co_real co_pick(co_mask m, co_real a, co_real b) { return m ? a : b; }
/* Like the vector instructions, these two return b when either operand is NaN. */
CO_FN co_real co_larger(co_real a, co_real b) { return a > b ? a : b; }
CO_FN co_real co_smaller(co_real a, co_real b) { return a < b ? a : b; }
CO_FN co_real co_size(co_real x) { return fabs(x); }
CO_FN co_real co_round_down(co_real x) { return floor(x); }
CO_FN co_real co_root(co_real x) { return sqrt(x); }
CO_FN double co_first(co_real x) { return x; }

/* 2^k, for an integer k in [-1022, 1023]. */
CO_FN co_real co_power_of_two(co_real k) {
    double biased = k + co_splat(4503599627370496.0 + 1023.0);
    uint64_t bits;
    memcpy(&bits, &biased, sizeof bits);
    bits <<= 52;
    memcpy(&biased, &bits, sizeof bits);
    return biased;
}

/* The m in [1, 2) and the e with x = m 2^e, for a positive normal x. */
CO_FN co_real co_significand(co_real x, co_real *e) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    *e = (double)((int)(bits >> 52) - 1023);
    bits = (bits & UINT64_C(0x000fffffffffffff)) | UINT64_C(0x3ff0000000000000);
    memcpy(&x, &bits, sizeof bits);
    return x;
}

/* table[row][column], for an integer row. No row, even NaN, reads outside the table. */
CO_FN co_real co_lookup(const double *table, int rows, int columns, co_real row, int column) {
    double biased = row + 4503599627370496.0;
    uint64_t bits;
    memcpy(&bits, &biased, sizeof bits);
    bits &= 0xffff;
    return co_opaque(table[(bits < (uint64_t)rows ? (int)bits : rows - 1) * columns + column]);
}

#endif

/* The first three arguments of co_lookup, for an array of rows. */
#define CO_TABLE(t) \
    (const double *)(t), (int)(sizeof(t) / sizeof(t[0])), (int)(sizeof(t[0]) / sizeof(double))

CO_FN co_real co_minus(co_real x) { return co_opaque(-co_opaque(x)); }
/* A compiler may replace quotients by products with one reciprocal, if it sees a shared divisor. */
CO_FN co_real co_over(co_real a, co_real b) { return a / co_opaque(b); }
CO_FN co_mask co_is_nan(co_real x) { return co_either_nan(x, x); }

#endif
