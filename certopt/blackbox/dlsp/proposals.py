"""Where a formula's minimisers should be, from fits to its values. Nothing rests on this."""

from dataclasses import replace

import numpy as np

from certopt.backends.base import Floats
from certopt.backends.environment import shielded
from certopt.backends.float64 import best_float64
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.cover import GRIDS, Cover
from certopt.blackbox.dlsp.seeds import distinct
from certopt.blackbox.dlsp.source import Region, open_source
from certopt.core.budget import Budget, Options
from certopt.core.errors import InputError
from certopt.problems.model import Model
from certopt.problems.problem import Problem

_EVALUATIONS = 600_000
# The fits get this part of the time and of the boxes that are left; the proof needs the rest.
_SHARE = 0.2
_MOST_SECONDS = 10.0
_LARGEST = 1e200
_NEAR = 2.0**-30


@shielded
def propose(problem: Problem, budget: Budget) -> Floats:
    """Points (K, n) near minimisers. There are none for a box that no fit takes."""
    count = len(problem.domain.names)
    try:
        region = Region.of(problem.domain)
    except InputError:
        return np.empty((0, count))
    model, backend = Model(problem), best_float64()
    program = backend.compile(model.box, model.functions[:1])
    filler: list[float] = []

    def values(*columns: Floats) -> Floats:
        points = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, count)
        enclosures = program(np.repeat(points[..., None], 2, axis=2))[:, 0]
        middles = enclosures[:, 0] / 2 + enclosures[:, 1] / 2
        # Where there is no value, a high one stands in: that adds no strict minimum.
        is_usable = np.abs(middles) < _LARGEST
        if not filler:
            filler.append(float(middles[is_usable].max(initial=0)))
        return np.where(is_usable, middles, filler[0])

    left = budget.options.timeout - budget.seconds
    boxes = _SHARE * budget.boxes_left
    options = replace(Options(), timeout=min(_SHARE * left, _MOST_SECONDS), max_boxes=boxes)
    with Budget(options) as own:
        source = open_source(values, region, own, 0, True, _EVALUATIONS)
        cover = Cover(source, region, GRIDS[count], lambda tile, x: series.newton(tile.terms, x))
        cover.run()
    budget.spend(own.boxes, backend.label)
    starts = [spot.starts[0] for spot in cover.spots if spot.starts]
    seeds = [*distinct(cover.seeds, np.full(count, _NEAR)), *starts]
    return region.place(np.array([seed.point for seed in seeds]).reshape(-1, count))
