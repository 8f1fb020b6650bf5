"""The results of the methods in one variable."""

from dataclasses import dataclass, field
from fractions import Fraction

from certopt.backends.base import Array
from certopt.core.printing import count_text
from certopt.results.extremum import Extremum
from certopt.results.result import NOT_IN_JSON, Rows
from certopt.solvers.spline.spline import Spline


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _ConeFields:
    """The cone that was assumed in the end, and the nodes that refute it, if any do."""

    n_init: int
    c0: Fraction
    offending_nodes: tuple[Fraction, ...]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ConeSpline(_ConeFields, Spline):
    """A `Spline` through the samples of a black box."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SampledMinimum(Extremum):
    """An `Extremum` of a black box, with its samples in order: `nodes` and `values`."""

    evaluations: int
    nodes: Array = field(metadata=NOT_IN_JSON)
    values: Array = field(metadata=NOT_IN_JSON)

    def _rows(self) -> Rows:
        return [*super()._rows(), ("samples", count_text(self.evaluations, "evaluation"))]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ConeMinimum(_ConeFields, SampledMinimum):
    """The result of Algorithm M."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WienerMinimum(SampledMinimum):
    """The upper end of `value` is certain. The lower end and `regions` hold together with the
    probability `confidence`, if f is a Brownian path with this `volatility`."""

    confidence: Fraction
    volatility: float
    volatility_estimated: bool
