"""NumPy's complex type: one complex entry makes all complex, so that sqrt(-1) has a value there."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from certopt.expr.complex_terms.kinds import REAL_VALUED
from certopt.expr.terms import I, Term, postorder
from certopt.expr.tracing.numpy_rules import call
from certopt.expr.tracing.refusals import run


def any_complex(entries: Iterable[object]) -> bool:
    """Whether one is written with a complex number or variable. A run walks each term just once."""
    items = list(entries)
    known = {} if run.complex_terms is None else run.complex_terms
    roots = [item for item in items if isinstance(item, Term)]
    for term in postorder(roots, lambda term: () if id(term) in known else term._args):
        if id(term) not in known:
            inherits = term._op not in REAL_VALUED and any(known[id(a)][1] for a in term._args)
            is_declared = term._op == "variable" and term._detail in run.complex_names
            known[id(term)] = term, inherits or is_declared or term._op == "1j"
    is_given = any(isinstance(item, complex | np.complexfloating) for item in items)
    return is_given or any(known[id(term)][1] for term in roots)


def as_complex(entry: object) -> object:
    if isinstance(entry, Term):
        return entry if any_complex([entry]) else entry + 0 * I
    return np.complex128(entry) if isinstance(entry, Real) else entry


def widened(entry: object) -> object:
    """A boolean or one of NumPy's narrow numbers as it is among doubles, where nothing wraps."""
    if isinstance(entry, bool | np.bool_ | np.integer):
        return int(entry)
    if isinstance(entry, np.float16 | np.float32):
        return np.float64(entry)
    return np.complex128(entry) if isinstance(entry, np.complex64) else entry


def cast(entry: object, dtype: Any) -> object:
    """An entry as `astype` leaves it, for a complex type, a real one or object."""
    kind = np.dtype(dtype).kind
    if kind == "f" and any_complex([entry]):
        return call("re", entry)
    return as_complex(entry) if kind == "c" else entry


def is_plainly_real(entries: Iterable[object]) -> bool:
    """Outside a run no box is known, and a variable may yet turn out to be complex."""
    return run.complex_terms is not None and not any_complex(entries)
