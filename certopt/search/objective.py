"""The graphs of one minimisation."""

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import Any

from certopt.expr.graph import Node
from certopt.forms.cell import is_finite
from certopt.forms.contraction import contract
from certopt.search.bounding import Bounds, within_rounding
from certopt.search.feasibility import feasible_value
from certopt.search.problem import Model

_MOST_SECOND_ORDER_VARIABLES = 40


class Order(IntEnum):
    """How much a bounding tape does. Each adds to the one before."""

    FIRST, SECOND, ON_FACES, HIGH = range(4)


class Objective:
    """Built on demand, and shared by all the backends that a search goes through."""

    def __init__(self, model: Model, form: Callable[[Model], Node] | None = None) -> None:
        """`form`, which must pickle, gives a further enclosure of the model's function."""
        self.model, self._form = model, form
        (self.f,) = model.functions
        self.has_hessian = len(model.box) <= _MOST_SECOND_ORDER_VARIABLES
        (self.ceiling,) = model.graph.new_inputs(1)
        self.inputs = [*model.box, *model.faces, self.ceiling]
        self.feasible_value = feasible_value(self.f, model.constraints)

    def __reduce__(self) -> tuple[Any, ...]:
        return Objective, (self.model, self._form)

    @cached_property
    def _start(self) -> Bounds:
        return Bounds(self.model, self.f, self.ceiling)

    @cached_property
    def higher_form(self) -> Node | None:
        from certopt.forms.auto import search_form  # most searches never load the Taylor forms

        return search_form(self.f, self.model.box)

    def contraction(self) -> list[Node]:
        allowed = [(c.function, c.closure) for c in self.model.constraints]
        return contract(self.model.box, [(self.f, self.ceiling), *allowed])

    def bounds(self, order: Order) -> list[Node]:
        """The range, the value at the centre, two flags, then sides, centre and scores."""
        model, graph = self.model, self.model.graph
        bounds = self._start.copy()
        if order > Order.FIRST:
            bounds.use_second_order(on_faces=order >= Order.ON_FACES)
        bounds.use_first_order()
        value = bounds.value
        if self._form is not None:
            value = value.apply("intersect", self._form(model))
        if order == Order.HIGH and self.higher_form is not None:
            value = value.apply("intersect", self.higher_form)
        for side in bounds.sides:
            value = value.apply("restrict", side)
        for constraint in model.constraints:
            value = graph.select(constraint.truth, value, graph.empty())
        is_feasible = graph.all(graph.certain(c.truth) for c in model.constraints)
        is_blurred = graph.zero  # the first order does not last long enough to meet rounding
        if order > Order.FIRST or not self.has_hessian:
            is_blurred = is_feasible & within_rounding(value, bounds.at_centre)
        (candidate,) = model.at(bounds.centre, [self.feasible_value])
        is_regular = bounds.is_lipschitz & is_finite(value)
        return [
            value,
            candidate,
            is_blurred,
            is_regular,
            *bounds.sides,
            *bounds.centre,
            *bounds.scores(),
        ]
