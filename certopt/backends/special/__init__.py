"""Special functions on binary ends: values at points, and the shapes that make ranges of them."""

from certopt.backends.special import gamma, monotone

ROUTINES = {**monotone.ROUTINES, **gamma.ROUTINES}
