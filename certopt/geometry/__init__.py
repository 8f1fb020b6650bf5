"""Sets, curves and rays given by formulas, with proof."""

from certopt.geometry.curves import trace_curve
from certopt.geometry.paving import pave
from certopt.geometry.rays import first_hit
from certopt.geometry.results import Component, Curve, Hit, Hits, Paving

__all__ = ["Component", "Curve", "Hit", "Hits", "Paving", "first_hit", "pave", "trace_curve"]
