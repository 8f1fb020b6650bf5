"""The ends of the ball and rational backends: their arithmetic, and Arb's functions on them."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from contextvars import Context
from functools import cache, lru_cache, partial

import gmpy2
from gmpy2 import mpfr, mpq

from certopt.backends.spans import INF, Limit, Span, SpanArithmetic
from certopt.core.limits import MAX_BINARY_EXPONENT, MAX_EXACT_BITS
from certopt.core.numbers import Exact, binary_exponent, bit_size
from certopt.expr.operations import OPERATIONS

# Ends that take less memory than this need no closer look at their length.
_SHORT_BYTES = MAX_EXACT_BITS // 8
_ZERO = mpfr(0, 2)


def _upward(precision: int) -> AbstractContextManager[object]:
    return gmpy2.context(precision=precision, round=gmpy2.RoundUp)  # type: ignore[no-any-return]


@lru_cache(maxsize=256)
def _upward_context(precision: int) -> Context:
    """gmpy2 keeps its context in a context variable."""
    context = Context()
    context.run(gmpy2.set_context, _upward(precision))
    return context


def _binary_up(number: Exact | Limit) -> Limit:
    """A rational or a double rounded up to the context's precision."""
    return _ZERO + number  # gmpy2's constructors take several times as long


def _rational_up(end: Limit) -> Limit:
    """An upper bound on an mpfr that is a rational of tolerable length, or infinite."""
    if not gmpy2.is_finite(end):
        return end
    exponent = gmpy2.get_exp(end)
    if exponent > MAX_BINARY_EXPONENT:
        return INF if end > 0 else -(mpq(2) ** MAX_BINARY_EXPONENT)
    if exponent < -MAX_BINARY_EXPONENT:
        return mpq(2) ** -MAX_BINARY_EXPONENT if end > 0 else mpq(0)
    return mpq(*end.as_integer_ratio())


def _rational_span(a: Span) -> Span:
    return -_rational_up(-a[0]), _rational_up(a[1])


@cache
def _evaluator() -> Callable[[str, tuple[Span, ...]], Span | None]:
    from certopt.backends.elementary import evaluate  # which loads FLINT

    return evaluate


class _Ends(SpanArithmetic):
    def __init__(self, precision: int, zero: Limit, one: Limit) -> None:
        super().__init__(zero, one)
        self.precision = precision

    def rounding(self) -> AbstractContextManager[object]:
        """The context that every other method needs. It belongs to the calling thread."""
        return _upward(self.precision)

    def rounding_context(self) -> Context:
        """As `rounding`, but far quicker to enter. Run in copies: no two threads may share it."""
        return _upward_context(self.precision)

    def is_elementary(self, op: str) -> bool:
        """Whether Arb computes it."""
        return not hasattr(self, op)

    def routine(self, op: str) -> Callable[..., Span | None]:
        return partial(self.elementary, op) if self.is_elementary(op) else getattr(self, op)

    def elementary(self, op: str, *args: Span) -> Span | None:
        return _evaluator()(op, args)

    def pi(self) -> Span | None:
        return self.elementary("pi")


class FloatingEnds(_Ends):
    """Ends are mpfr of at most `precision` bits, so negation is exact."""

    def __init__(self, precision: int) -> None:
        super().__init__(precision, mpfr(0, precision), mpfr(1, precision))
        self._up = gmpy2.context(precision=precision, round=gmpy2.RoundUp).fma
        self._down = gmpy2.context(precision=precision, round=gmpy2.RoundDown).fma

    def dot(self, a: Sequence[Span], b: Sequence[Span]) -> Span:
        """With one rounding for each end of each term, since series spend their time here."""
        down, up = self._down, self._up
        lo = hi = zero = self.zero
        for (a0, a1), (b0, b1) in zip(a, b):
            if a0 >= zero:
                lo, hi = down(a0 if b0 >= zero else a1, b0, lo), up(a1 if b1 > zero else a0, b1, hi)
            elif a1 <= zero:
                lo, hi = down(a0 if b1 > zero else a1, b1, lo), up(a1 if b0 >= zero else a0, b0, hi)
            else:
                lo, hi = self.add((lo, hi), self.mul((a0, a1), (b0, b1)))
        return (lo, hi) if lo <= hi else super().dot(a, b)  # 0 times infinity gave NaN

    def read(self, lo: Exact, hi: Exact) -> Span:
        return -_binary_up(-lo), _binary_up(hi)

    def write(self, a: Span) -> tuple[Exact, Exact]:
        return _with_float_infinities(_rational_span(a))


def log_size(a: Span) -> float:
    """About log2 of the greatest |x| between binary ends, for choices that decide nothing."""
    size = max(-a[0], a[1])
    return math.inf if size == INF else gmpy2.get_exp(size) if size else -math.inf


class RationalEnds(_Ends):
    """Ends are exact until they pass MAX_EXACT_BITS; then they are rounded outward."""

    def __init__(self, precision: int) -> None:
        super().__init__(precision, mpq(0), mpq(1))

    def read(self, lo: Exact, hi: Exact) -> Span:
        if type(lo) is mpq and type(hi) is mpq:
            return lo, hi
        return -INF if lo == -math.inf else mpq(lo), INF if hi == math.inf else mpq(hi)

    def write(self, a: Span) -> tuple[Exact, Exact]:
        return _with_float_infinities(a)

    def routine(self, op: str) -> Callable[..., Span | None]:
        exact = super().routine(op)
        if op not in ("add", "sub", "mul", "div", "sqr", "pown"):
            return exact

        def bounded(*args: Span) -> Span | None:
            result = exact(*args)
            if result is None or result[0].__sizeof__() + result[1].__sizeof__() < _SHORT_BYTES:
                return result
            return -self._fit(-result[0]), self._fit(result[1])

        return bounded

    def _fit(self, upper: Limit, bits: int = MAX_EXACT_BITS) -> Limit:
        if isinstance(upper, mpfr) or bit_size(upper) <= bits:
            return upper
        return _rational_up(_binary_up(upper))

    def shorten(self, a: Span) -> Span:
        return -self._fit(-a[0], self.precision), self._fit(a[1], self.precision)

    def _floor(self, x: Limit) -> Limit:
        return x if type(x) is mpfr else mpq(math.floor(x))

    def elementary(self, op: str, *args: Span) -> Span | None:
        # A large argument needs its leading bits on top of the precision, as in sin(10**50 / 3).
        size = 0
        for a in args:
            for end in a:
                if type(end) is mpq and not -2 < end < 2:
                    size = max(size, binary_exponent(end))
        bits = self.precision + min(size, 4 * self.precision)
        result = _upward_context(bits).copy().run(self._in_binary, op, args)
        return result and self._exact_ends(op, args, result)

    def _in_binary(self, op: str, args: tuple[Span, ...]) -> Span | None:
        result = super().elementary(op, *[(-_binary_up(-lo), _binary_up(hi)) for lo, hi in args])
        return result and _rational_span(result)

    def _exact_ends(self, op: str, args: tuple[Span, ...], result: Span) -> Span:
        """`result` with the ends that are rational made exact."""
        corners: Iterable[tuple[Limit, ...]]  # the arguments at the least and the greatest value
        if op in ("sqrt", "cbrt", "log10") or (op == "gamma" and args[0][0] >= 2):
            corners = zip(*args)
        elif op == "hypot":
            corners = zip(*map(self.abs, args))
        elif op == "pow" and args[1][0] == args[1][1]:
            corners = zip(args[0][::-1] if args[1][0] < 0 else args[0], args[1])
        else:
            return result
        fold = OPERATIONS[op].fold
        exact = [fold(*at) if all(type(end) is mpq for end in at) else None for at in corners]
        lo, hi = (bound if value is None else value for value, bound in zip(exact, result))
        return lo, hi


def _with_float_infinities(a: Span) -> tuple[Exact, Exact]:
    return a[0] if type(a[0]) is mpq else -math.inf, a[1] if type(a[1]) is mpq else math.inf
