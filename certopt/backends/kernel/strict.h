/* Refusing the compiler options that void the proofs. */
#ifndef CO_STRICT_H
#define CO_STRICT_H

#include <float.h>
#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || \
    defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__)
#error "interval arithmetic is unsound under -ffast-math and the options it implies"
#endif
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 1 && FLT_EVAL_METHOD != 16
#error "interval arithmetic needs doubles evaluated as doubles (on x86: -msse2 -mfpmath=sse)"
#endif
typedef char co_is_unsound_under_single_precision_constants[sizeof(0.1) == sizeof(double) ? 1 : -1];

/* No macro announces some options. But an optimiser that knows the answer to one of the questions
 * below has assumed it, and leaves a call of a function that exists nowhere. */
#if defined(__GNUC__) && defined(__OPTIMIZE__)
#if defined(__has_attribute)
#if __has_attribute(__error__)
__attribute__((__error__("interval arithmetic is unsound under -fno-honor-nans, "
                         "-fno-honor-infinities and gcc's -funsafe-math-optimizations")))
#endif
#endif
void co_is_unsound_under_these_floating_point_options(void);

__attribute__((used)) static void co_question_the_optimiser(double x, unsigned n) {
    double whole = n, root = __builtin_sqrt(whole);
    int is_nan = x != x, is_infinite = __builtin_fabs(x) == __builtin_inf();
    int is_exact_root = root * root == whole;
    if (__builtin_constant_p(is_nan) || __builtin_constant_p(is_infinite) ||
        __builtin_constant_p(is_exact_root))
        co_is_unsound_under_these_floating_point_options();
}
#endif

#endif
