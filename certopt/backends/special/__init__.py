"""Special functions on binary ends: values at points, and the shapes that make ranges of them."""

from certopt.backends.special import bessel, gamma, monotone

ROUTINES = {**monotone.ROUTINES, **gamma.ROUTINES, **bessel.ROUTINES}
