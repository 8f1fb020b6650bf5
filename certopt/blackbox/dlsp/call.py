"""What the three algorithms share: their arguments, and the making of their result."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from certopt.backends.base import Floats
from certopt.backends.float64 import best_float64
from certopt.blackbox.dlsp.harvest import Harvest
from certopt.blackbox.dlsp.mosaic import Mosaic
from certopt.blackbox.dlsp.results import Minimizers
from certopt.blackbox.dlsp.seeds import Seed
from certopt.blackbox.dlsp.source import (
    Region,
    Source,
)
from certopt.core.budget import Budget
from certopt.core.numbers import Exact, approximately, from_double, to_end
from certopt.engine.clusters import merged
from certopt.results.box import Box, box_of
from certopt.results.interval import interval_of
from certopt.results.roots import CriticalPoint

# However loose the tolerance, minimisers this far apart in the cube are told apart.
_LOOSEST_AIM = 2.0**-16
_SEEN = "the samples show every feature of the function"


@dataclass(frozen=True)
class Call:
    """What the three algorithms share."""

    source: Source
    region: Region
    tol: Exact
    solver: str
    budget: Budget

    @property
    def aim(self) -> Floats:
        wanted = approximately(self.tol) / 2 / math.sqrt(len(self.region)) / self.region.radii
        return np.clip(wanted, self.region.displacement / 8, _LOOSEST_AIM)

    def result(self, unresolved: list[Box], reason: str | None, **fields: Any) -> Minimizers:
        return Minimizers(
            unresolved=tuple(unresolved),
            complete=not unresolved,
            converged=reason is None,
            reason=reason,
            tol=to_end(self.tol),
            evaluations=self.source.evaluations,
            work=self.budget.work(),
            **{"guarantee": "heuristic", "assumption": _SEEN, **fields},
        )

    def nothing(self, degree: int, reason: str) -> Minimizers:
        whole = box_of(self.region.names, self.region.sides)
        surface = Mosaic(self.region)
        return self.result([whole], reason, minima=(), degree=degree, pieces=0, _surface=surface)

    def _box(self, box: Floats) -> Box:
        return self.region.exact_box([tuple(map(from_double, side)) for side in box.tolist()])

    def _minimum(self, seed: Seed) -> CriticalPoint:
        region = self.region
        x = region.place(seed.point)
        reach = np.maximum(seed.bound, region.displacement) * region.radii
        box = box_of(region.names, np.clip([x - reach, x + reach], *region.doubles.T).T.tolist())
        value = interval_of(seed.value - seed.doubt, seed.value + seed.doubt)
        return CriticalPoint(
            box, dict(zip(region.names, map(Fraction, x.tolist()))), value, seed.index
        )

    def harvested(self, harvest: Harvest, reason: str | None, **fields: Any) -> Minimizers:
        minima = tuple(map(self._minimum, harvest.minima))
        boxes = np.array(harvest.unresolved).reshape(-1, len(self.region), 2)
        widest = max((minimum.box.width for minimum in minima), default=0) / 2
        reason = reason or harvest.reason
        if not reason and widest > self.tol:
            reason = f"the values locate some minimisers only to about {float(widest):.1g}"
        unresolved = list(map(self._box, merged(boxes, best_float64(), 0)))
        return self.result(unresolved, reason, minima=minima, **fields)
