"""Methods for a function that is known only by its values. Each result says what it rests on."""

from typing import TYPE_CHECKING

from certopt.lazy import lazy_names

if TYPE_CHECKING:
    from certopt.blackbox.dlsp import Fit, Minimizers, Regularity, fit, local_minima
    from certopt.blackbox.oracle import supremum
    from certopt.blackbox.univariate import approximate, minimize
    from certopt.blackbox.wiener.brownian import BrownianPath

_HOMES = {
    "wiener.brownian": "BrownianPath",
    "dlsp": "Fit Minimizers Regularity fit local_minima",
    "oracle": "supremum",
    "univariate": "approximate minimize",
}
__all__ = [
    "BrownianPath",
    "Fit",
    "Minimizers",
    "Regularity",
    "approximate",
    "fit",
    "local_minima",
    "minimize",
    "supremum",
]
__getattr__, __dir__ = lazy_names(globals(), _HOMES)
