"""Further enclosures of the functions. They drop only boxes where one misses its allowed set."""

import math
from functools import cached_property

from certopt.backends.base import Array, Program
from certopt.contractors.contractor import Contractor, TapeContractor
from certopt.contractors.minimization import Minimization
from certopt.contractors.narrowing import Narrowing
from certopt.contractors.system import Contracted, System

# `search_form` has forms for so many variables, and makes about so many nodes for each.
_MOST_VARIABLES, _NODES_A_VARIABLE = 4, 3_000


def higher_order(narrowing: Narrowing) -> None:
    """Taylor forms of order 3 or 4, against cancellation and flat or curved sets of solutions."""
    from certopt.forms.auto import search_form  # most searches never load the Taylor forms

    for f, _, _ in narrowing.requirements:
        if (form := search_form(f, narrowing.box)) is not None:
            narrowing.narrow_range(f, form)


class HigherOrder(TapeContractor[System]):
    steps = (higher_order,)

    def size(self) -> float:
        counts = [f.inputs.bit_count() for f in self.system.functions]
        return _NODES_A_VARIABLE * sum(n for n in counts if n <= _MOST_VARIABLES) or math.inf


class GivenForm(Contractor[Minimization]):
    """Bounds the objective by the form that its system was given."""

    def size(self) -> float:
        return len(self.system.nodes)

    @cached_property
    def _program(self) -> Program:
        model, form = self.system.model, self.system.form
        assert form is not None
        return self.backend.compile(model.box, [form(model)])

    def __call__(self, boxes: Array, ranges: Array) -> Contracted:
        return Contracted(boxes, self._program(boxes)[:, 0])
