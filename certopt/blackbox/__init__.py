"""Methods for a function that is known only by its values. Each result says what it rests on."""

from typing import TYPE_CHECKING

from certopt.core.lazy import lazy_names

if TYPE_CHECKING:
    from certopt.blackbox.brownian import BrownianPath
    from certopt.blackbox.dlsp import Fit, Minimizers, Regularity, fit, local_minima
    from certopt.blackbox.oracle import supremum
    from certopt.blackbox.univariate import approximate, minimize

_HOMES = {
    "BrownianPath": "certopt.blackbox.brownian",
    "Fit": "certopt.blackbox.dlsp",
    "Minimizers": "certopt.blackbox.dlsp",
    "Regularity": "certopt.blackbox.dlsp",
    "approximate": "certopt.blackbox.univariate",
    "fit": "certopt.blackbox.dlsp",
    "local_minima": "certopt.blackbox.dlsp",
    "minimize": "certopt.blackbox.univariate",
    "supremum": "certopt.blackbox.oracle",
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
