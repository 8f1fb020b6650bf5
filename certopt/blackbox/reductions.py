"""Telling from its code that a function may mix the points of an array.

`exp(-norm([x, y]))` returns a number of a usable shape for arrays too, but a wrong one, and a trial
at a few points need not show it.
"""

import dis
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType

_REDUCING = {"norm", "dot", "vdot", "inner", "matmul", "einsum", "tensordot", "mean", "average"}
_REDUCING |= {"median", "std", "var", "amax", "amin", "cumsum", "cumprod", "trapezoid", "sort"}
# Python's own sum, max and min run over the terms given, so only NumPy's count.
_REDUCING_ATTRIBUTES = _REDUCING | {"sum", "prod", "max", "min", "any", "all"}
_MOST_FUNCTIONS = 32


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def may_reduce(func: object) -> bool:
    """Whether the function, or one of its own module that it names, uses a reduction."""
    func = getattr(func, "func", func)  # a functools.partial
    waiting = [func if hasattr(func, "__code__") else type(func).__call__]
    for method in waiting:
        function = getattr(method, "__func__", method)
        if not isinstance(function, FunctionType) or len(waiting) > _MOST_FUNCTIONS:
            continue
        named = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        for step in _instructions(function.__code__):
            is_attribute = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
            if step.opname == "BINARY_OP" and "@" in step.argrepr:
                return True
            if is_attribute or step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
                if step.argval in (_REDUCING_ATTRIBUTES if is_attribute else _REDUCING):
                    return True
                named.append(function.__globals__.get(step.argval))
        waiting += [
            other
            for other in named
            if getattr(other, "__globals__", None) is function.__globals__ and other not in waiting
        ]
    return False


def _is_filled(cell: CellType) -> bool:
    try:
        return cell.cell_contents is not None
    except ValueError:
        return False
