/* Saving, setting and restoring the floating-point environment of the calling thread. */
#ifndef CO_ENVIRONMENT_H
#define CO_ENVIRONMENT_H

#if defined(__SSE2_MATH__)

#include <xmmintrin.h>
typedef unsigned int co_environment;

static inline void co_round_upward(co_environment *saved) {
    *saved = _mm_getcsr();
    _mm_setcsr(0x5f80); /* exceptions masked, round upward, subnormals neither flushed nor zeroed */
}
static inline void co_restore(const co_environment *saved) { _mm_setcsr(*saved); }

#else

#include <fenv.h>
typedef fenv_t co_environment;

static inline void co_round_upward(co_environment *saved) {
    fegetenv(saved);
    fesetenv(FE_DFL_ENV); /* clears flush-to-zero */
    fesetround(FE_UPWARD);
}
static inline void co_restore(const co_environment *saved) { fesetenv(saved); }

#endif
#endif
