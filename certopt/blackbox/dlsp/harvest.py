"""From seeds and spots to a list of minimisers, and the boxes that stay unresolved."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from certopt.backends.base import Floats
from certopt.blackbox.dlsp.cover import Spot
from certopt.blackbox.dlsp.descent import End, Grain, descend, enclose
from certopt.blackbox.dlsp.lockstep import Search, T, run_together
from certopt.blackbox.dlsp.mosaic import Mosaic, around, holds, middles, radii
from certopt.blackbox.dlsp.polish import polish
from certopt.blackbox.dlsp.seeds import Seed, distinct
from certopt.blackbox.dlsp.source import Region, Source
from certopt.blackbox.sampling import BudgetSpent
from certopt.core.numbers import approximately
from certopt.engine.clusters import cluster_labels, hull

# The faces themselves are never sampled: a function may well be infinite there.
_EDGE = 1 - 2.0**-44
# A first descent ends at this fraction of the seed's scale; small fits then take over.
_FIRST_DESCENT = 2.0**-7
_MOST_AT_ONCE = 256
_SAMPLES_PER_SEARCH = 200
_FLAT = "the function is flat or rough in places, or its minimisers there are not isolated"
_FAINT = "the noise hides whether some shallow hollows are minima"


class Harvest:
    """`aim` is the accuracy wanted in each variable of the cube."""

    def __init__(self, source: Source, region: Region, aim: Floats) -> None:
        self.source, self.region, self.aim = source, region, aim
        self.found: list[Seed] = []
        self.unresolved: list[Floats] = []
        self.reason: str | None = None
        noise = approximately(source.noise) if source.is_noisy else 0.0
        self._grain = Grain(noise, source.epsilon, region.displacement)

    @property
    def minima(self) -> list[Seed]:
        """Those that their errors tell from a face, lowest first."""
        least = 4 * self.region.displacement
        inside = [
            seed for seed in self.found if (1 - np.abs(seed.point) > seed.bound / 2 + least).all()
        ]
        return sorted(distinct(inside, self.aim), key=lambda seed: seed.value)

    def leave(self, box: Floats, reason: str) -> None:
        self.unresolved.append(box)
        self.reason = self.reason or reason

    def _values(self, points: Floats) -> Floats:
        inside = np.minimum(np.maximum(points, -_EDGE), _EDGE)
        return self.source(self.region.place(inside))[0]

    def _run(
        self, searches: Sequence[Search[T]], function: Callable[[Floats], Floats] | None = None
    ) -> list[T | None]:
        # With few evaluations left, some searches that end are better than many that do not.
        left = self.source.most - self.source.evaluations
        width = min(_MOST_AT_ONCE, 1 + left // (_SAMPLES_PER_SEARCH * len(self.aim) ** 2))
        results, reason = run_together(searches, function or self._values, width)
        self.reason = reason or self.reason
        return results

    def polish(self, seeds: Sequence[Seed]) -> list[Seed]:
        """Keep the seeds that are, or become, minimisers. The others are returned."""
        results = self._run([polish(seed, self.aim, self._grain) for seed in seeds])
        polished = [result or seed for result, seed in zip(results, seeds)]
        self.found += [seed for seed in polished if seed.error is not None]
        return [seed for seed in polished if seed.error is None]

    def _polish_enclosed(self, seeds: Sequence[Seed]) -> None:
        """A minimiser that a descent found may yet be a smooth one."""
        self.polish([replace(s, scale=np.maximum(s.scale / 4, 4 * s.bound)) for s in seeds])

    def follow(self, starts: Sequence[Seed]) -> None:
        """Descend from each start to a minimiser."""
        ends = self._run([descend(start, _FIRST_DESCENT) for start in starts])
        lower = [replace(end or start, scale=start.scale / 4) for end, start in zip(ends, starts)]
        near = np.max([seed.scale for seed in lower] or [self.aim], axis=0) * 8 * _FIRST_DESCENT
        rough = self.polish(distinct(lower, near))
        enclosed = self._run([enclose(seed, self.aim, self._grain) for seed in rough])
        for seed, end in zip(rough, enclosed):
            if end in (None, "flat"):
                self.leave(around(seed.point, seed.scale), _FLAT)
        self._polish_enclosed([end for end in enclosed if isinstance(end, Seed)])

    def clear(self, spots: Sequence[Spot], mosaic: Mosaic) -> None:
        """Settle the spots of a cover, each group of neighbours by one search."""

        def fits(points: Floats) -> Floats:
            if reason := self.source.sampler.budget.exhausted():
                raise BudgetSpent(reason)
            return mosaic(np.clip(points, -1, 1))

        # Under noise the fits, which average many samples, are a better guide than the function.
        for function, is_noisy in ((self._values, False), (fits, True)):
            groups = _groups([s for s in spots if not s.is_open and bool(s.noise) == is_noisy])
            enclosed: list[Seed] = []
            results = self._run([self._settle(group, enclosed) for group in groups], function)
            self._polish_enclosed(enclosed)
            for group, is_settled in zip(groups, results):
                if not is_settled:
                    self.leave(hull(np.array([spot.box for spot in group])), _FLAT)
        for spot in spots:
            if spot.is_open:
                self.leave(spot.box, _FLAT)
        starts = [start for spot in spots if spot.is_open for start in spot.starts]
        self._run([self._salvage(seed) for seed in sorted(starts, key=lambda seed: seed.value)])

    def _settle(self, spots: list[Spot], enclosed: list[Seed]) -> Search[bool]:
        """Descend from each spot that is lower than its neighbours. False if a floor is flat."""
        boxes = _touching(spots)
        values = np.array([spot.starts[0].value if spot.starts else np.inf for spot in spots])
        noise = max(spot.noise or 0 for spot in spots)
        grain = replace(self._grain, noise=noise) if noise else self._grain
        for k in values.argsort(kind="stable")[: (values < np.inf).sum()].tolist():
            touches = (boxes[:, :, 0] <= boxes[k, :, 1]) & (boxes[k, :, 0] <= boxes[:, :, 1])
            if values[k] > values[touches.all(axis=1)].min():
                continue
            start = spots[k].starts[0]
            if noise:
                start = yield from descend(replace(start, scale=start.scale / 4), 1 / 16)
            end = yield from enclose(start, self.aim, grain)
            if end == "flat":
                return False
            if isinstance(end, Seed):
                enclosed.append(end)
            # The fit may have a minimum of its own there, too shallow to be told from its error.
            is_hollow = holds(boxes[k], start.point) and (1 - abs(start.point) > start.scale).all()
            is_covered = isinstance(end, Seed) and holds(
                around(end.point, 2 * end.bound), start.point
            )
            if noise and is_hollow and not is_covered:
                self.leave(spots[k].box, _FAINT)
        return True

    def _salvage(self, start: Seed) -> Search[None]:
        """Spend some of what is left of the budget on a hollow of an unexplored cell."""
        known = np.array([seed.point for seed in self.found]).reshape(-1, len(self.aim))
        if holds(around(start.point, start.scale), known).any():
            return
        lower = yield from descend(start, _FIRST_DESCENT)
        end: End = yield from polish(replace(lower, scale=start.scale / 4), self.aim, self._grain)
        if isinstance(end, Seed) and end.error is None:
            end = yield from enclose(end, self.aim, self._grain)
        if isinstance(end, Seed):
            self.found.append(end)


def _touching(spots: Sequence[Spot]) -> Floats:
    """Their boxes, grown so that neighbours overlap in spite of rounding."""
    boxes = np.array([spot.box for spot in spots])
    return around(middles(boxes), radii(boxes) * 1.01)


def _groups(spots: Sequence[Spot]) -> list[list[Spot]]:
    groups: dict[int, list[Spot]] = {}
    for spot, label in zip(spots, cluster_labels(_touching(spots)).tolist() if spots else ()):
        groups.setdefault(label, []).append(spot)
    return list(groups.values())
