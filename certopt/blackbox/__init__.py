"""Methods for a function that is known only by its values. Each result says what it rests on."""

from certopt.core.lazy import lazy_names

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
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(globals(), _HOMES)
