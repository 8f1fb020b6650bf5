"""Shielding a call from its caller's floating-point settings.

The kernel protects itself. But with denormals-are-zero set, even a comparison in NumPy can be
wrong, so every public function runs under `shielded`.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")
# One function sets the default environment and returns the old one, and the other restores that.
_Switches = tuple[Callable[[], object], Callable[..., object]]


def _through_libm() -> _Switches:
    import ctypes
    import ctypes.util

    libm = ctypes.CDLL(ctypes.util.find_library("m"))
    default = ctypes.c_void_p(-1)  # FE_DFL_ENV in glibc and musl

    def enter() -> object:
        saved = ctypes.create_string_buffer(256)
        libm.fegetenv(saved)
        libm.fesetenv(default)
        return saved

    return enter, libm.fesetenv


def _switches() -> _Switches:
    try:
        from certopt.backends._kernel import enter_default_environment, restore_environment
    except ImportError:
        import sys

        return _through_libm() if sys.platform == "linux" else (lambda: None, lambda _: None)
    return enter_default_environment, restore_environment


_enter, _restore = _switches()


def shielded(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Run with round-to-nearest, subnormals kept, and NumPy silent about inf and NaN."""
    quiet = np.errstate(all="ignore")(function)

    @functools.wraps(function)
    def call(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Returned:
        saved = _enter()
        try:
            return quiet(*args, **keywords)
        finally:
            _restore(saved)

    return call
