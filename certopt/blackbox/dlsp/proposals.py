"""Where a formula's minimisers should be, from fits to its values. Nothing rests on this."""

import numpy as np

from certopt.backends.base import Floats
from certopt.backends.environment import shielded
from certopt.backends.float64 import best_float64
from certopt.blackbox.dlsp.adaptive import GRIDS, AdaptiveFit, by_newton
from certopt.blackbox.dlsp.candidates import distinct
from certopt.blackbox.dlsp.source import Region, Source
from certopt.blackbox.sampling import Sampler
from certopt.core.budget import Budget, Options
from certopt.core.errors import InputError
from certopt.core.limits import DEFAULT_TIMEOUT
from certopt.problems.model import Model
from certopt.problems.problem import BoxProblem

_EVALUATIONS = 600_000
# The fits get about this part of the work that the options allow; the proof needs the rest.
_SHARE = 0.2
# The work is counted as `core.clock` does: that of a second, and what fitting adds to a sample.
_OPERATIONS_A_SECOND, _SAMPLE_COST = 5e8, 8_000
_LARGEST = 1e200
_NEAR = 2.0**-30


@shielded
def propose(problem: BoxProblem, budget: Budget) -> Floats:
    """Points (K, n) near minimisers. There are none for a box or a budget that no fit takes."""
    try:
        return _propose(problem, Region.of(problem.domain), budget)
    except InputError:
        return np.empty((0, len(problem.domain.names)))


def _propose(problem: BoxProblem, region: Region, budget: Budget) -> Floats:
    count = len(region)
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

    work = _SHARE * min(budget.options.timeout, DEFAULT_TIMEOUT) * _OPERATIONS_A_SECOND
    most = min(_EVALUATIONS, int(work / (_SAMPLE_COST + program.cost)))
    with Budget(Options(timeout=budget.seconds_left, max_boxes=_SHARE * budget.boxes_left)) as own:
        source = Source(Sampler(values, region.names, own, vectorized=True), region, most)
        fits = AdaptiveFit(source, GRIDS[count], by_newton)
        fits.run()
    budget.spend(own.boxes, backend.label)
    starts = [part.starts[0] for part in fits.undecided if part.starts]
    candidates = [*distinct(fits.candidates, np.full(count, _NEAR)), *starts]
    return region.place(np.array([candidate.point for candidate in candidates]).reshape(-1, count))
