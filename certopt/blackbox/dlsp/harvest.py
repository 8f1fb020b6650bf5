"""From seeds and spots to a list of minimisers, and the boxes that stay unresolved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certopt.backends.base import Floats
from certopt.backends.chebyshev import UNIT
from certopt.blackbox.dlsp.cover import Spot
from certopt.blackbox.dlsp.descent import Landscape, descend, enclose
from certopt.blackbox.dlsp.mosaic import Mosaic, around, holds, middles, radii
from certopt.blackbox.dlsp.polish import polish
from certopt.blackbox.dlsp.seeds import Seed, distinct
from certopt.blackbox.dlsp.source import Region, Source
from certopt.blackbox.sampling import BudgetSpent
from certopt.core.numbers import approximately
from certopt.search.clusters import cluster_labels, hull

# A first descent ends at this fraction of the seed's scale; small fits then take over.
_FIRST_DESCENT = 2.0**-8
_FLAT = "the function is flat or rough in places, or its minimisers there are not isolated"


class Harvest:
    """`aim` is the accuracy wanted in each variable of the cube."""

    def __init__(self, source: Source, region: Region, aim: Floats) -> None:
        self.source, self.region, self.aim = source, region, aim
        self.found: list[Seed] = []
        self.unresolved: list[Floats] = []
        self.reason: str | None = None

    @property
    def minima(self) -> list[Seed]:
        """Those that their errors tell from a face, lowest first."""
        margins = [np.maximum(s.error, 4 * self.region.displacement) for s in self.found]
        inside = [s for s, m in zip(self.found, margins) if (1 - np.abs(s.point) > m).all()]
        return sorted(distinct(inside, self.aim), key=lambda seed: seed.value)

    def _function(self) -> Landscape:
        source, region = self.source, self.region
        noise = approximately(source.noise) if source.is_noisy else 0.0
        return Landscape(
            lambda x: source(region.place(x))[0], noise, source.epsilon, region.displacement
        )

    def _fits(self, mosaic: Mosaic, noise: float) -> Landscape:
        def values(points: Floats) -> Floats:
            if reason := self.source.sampler.budget.exhausted():
                raise BudgetSpent(reason)
            return mosaic(points)

        return Landscape(values, noise, UNIT, self.region.displacement)

    def leave(self, box: Floats, reason: str) -> None:
        self.unresolved.append(box)
        self.reason = self.reason or reason

    def polish(self, seeds: Sequence[Seed]) -> list[Seed]:
        """Keep the seeds that are, or become, minimisers. The others are returned."""
        polished, reason = polish(seeds, self.aim, self.source, self.region)
        self.reason = self.reason or reason
        self.found += [seed for seed in polished if seed.error is not None]
        return [seed for seed in polished if seed.error is None]

    def follow(self, starts: Sequence[Seed]) -> None:
        """Descend from each start to a minimiser."""
        left, function = list(starts), self._function()
        try:
            for k, start in enumerate(left):
                lower = descend(function, start, _FIRST_DESCENT)
                left[k] = replace(lower, scale=start.scale / 4)
        except BudgetSpent:
            pass  # the next step meets it too
        near = np.max([seed.scale for seed in left] or [self.aim], axis=0) * _FIRST_DESCENT
        for seed in self.polish(distinct(left, near)):
            if not self._settle(function, seed):
                self.leave(around(seed.point, seed.scale), _FLAT)

    def _settle(self, landscape: Landscape, start: Seed) -> bool:
        """Whether a descent ends at a minimiser or at a face."""
        try:
            end = enclose(landscape, start, self.aim)
        except BudgetSpent as spent:
            self.reason = self.reason or str(spent)
            return False
        if isinstance(end, Seed):
            self.polish([replace(end, scale=np.maximum(4 * end.error, start.scale / 4))])
        return end != "flat"

    def clear(self, spots: Sequence[Spot], mosaic: Mosaic) -> None:
        """Settle the spots of a cover, a group of neighbours at a time."""
        closed = [spot for spot in spots if not spot.is_open]
        if closed:
            boxes = np.array([spot.box for spot in closed])
            grown = around(middles(boxes), radii(boxes) * 1.01)
            labels = cluster_labels(grown)
            for label in range(labels.max() + 1):
                rows = np.flatnonzero(labels == label)
                self._clear_group([closed[row] for row in rows], grown[rows], mosaic)
        starts = []
        for spot in spots:
            if spot.is_open:
                self.leave(spot.box, _FLAT)
                starts += spot.starts
        if starts:
            self._salvage(sorted(starts, key=lambda seed: seed.value))

    def _clear_group(self, spots: list[Spot], boxes: Floats, mosaic: Mosaic) -> None:
        values = np.array([spot.starts[0].value if spot.starts else np.inf for spot in spots])
        noise = max(spot.noise or 0 for spot in spots)
        landscape = self._fits(mosaic, noise) if noise else self._function()
        for k in values.argsort(kind="stable")[: (values < np.inf).sum()].tolist():
            touches = (boxes[:, :, 0] <= boxes[k, :, 1]) & (boxes[k, :, 0] <= boxes[:, :, 1])
            is_lowest = values[k] <= values[touches.all(axis=1)].min()
            if is_lowest and not self._settle(landscape, spots[k].starts[0]):
                self.leave(hull(boxes), _FLAT)
                return

    def _salvage(self, starts: list[Seed]) -> None:
        """Spend what is left of the budget on the lowest hollows of unexplored cells."""
        function, done, step = self._function(), 0, 1
        try:
            while done < len(starts):
                known = np.array([seed.point for seed in self.found]).reshape(-1, len(self.aim))
                batch = starts[done : done + step]
                fresh = [s for s in batch if not holds(around(s.point, s.scale), known).any()]
                lower = [descend(function, seed, _FIRST_DESCENT) for seed in self.polish(fresh)]
                self.polish([replace(seed, scale=seed.scale / 4) for seed in lower])
                done, step = done + step, min(2 * step, 32)
        except BudgetSpent:
            pass  # their cells are unresolved in any case
