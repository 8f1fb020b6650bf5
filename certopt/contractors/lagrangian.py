"""Bounds under constraints. They keep every feasible point whose value can be under the ceiling.

At a feasible point, f >= f + sum(multiplier * constraint) for any multipliers that are not
negative on inequalities. With good ones this Lagrangian is stationary at the optimum, so its
centred forms lose only the square of the box's width there, while f's own lose the width.
"""

import math
from functools import cached_property
from typing import ClassVar

from certopt.backends.base import Array, NamedProgram
from certopt.contractors.contractor import Contractor
from certopt.contractors.mean_value import mean_value
from certopt.contractors.minimization import Minimization
from certopt.contractors.narrowing import Narrowing, Objective, Step
from certopt.contractors.quadratic import hessian_size, quadratic
from certopt.contractors.splitting import smear
from certopt.contractors.system import Contracted
from certopt.forms.cell import width, within_rounding

# A feasible point's value may exceed the optimum by this many times the rounding noise.
_NOISE_ALLOWANCE = 256


class Lagrangian(Contractor[Minimization]):
    """By the mean-value form, with least-squares multipliers for each box."""

    steps: ClassVar[tuple[Step, ...]] = (mean_value,)

    def size(self) -> float:
        return 8 * len(self.system.nodes) if self.system.model.constraints else math.inf

    @cached_property
    def _program(self) -> NamedProgram:
        system, active_set = self.system, self.system.active_set(self.frame)
        model, lagrangian, ceiling = system.model, active_set.lagrangian, system.objective.ceiling
        narrowing = Narrowing(model.box, [], Objective(model, lagrangian, ceiling))
        for step in self.steps:
            step(narrowing)
        values, at_centre = narrowing.range_of(lagrangian), narrowing.form(lagrangian).at_centre
        reach = values.apply("lo") + _NOISE_ALLOWANCE * width(at_centre).apply("hi")
        sides = narrowing.result()
        narrowing.requirements += system.narrowing().requirements
        return self.backend.compile_named(
            [*system.inputs, *active_set.multipliers],
            sides=sides,
            range=model.graph.at_least(values),
            scores=smear(narrowing),
            is_blurred=within_rounding(values, at_centre) & (ceiling <= reach),
        )

    def __call__(self, boxes: Array, ranges: Array) -> Contracted:
        system, frame = self.system, self.frame
        multipliers = self.backend.points(system.active_set(frame).estimate(boxes).multipliers)
        return system.read(self._program(boxes, *system.arguments(frame), multipliers), frame)


class SecondOrderLagrangian(Lagrangian):
    """By Taylor's theorem."""

    steps = (quadratic, mean_value)

    def size(self) -> float:
        return super().size() + hessian_size(self.system)
