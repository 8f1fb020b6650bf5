"""A question as the user posed it, and its functions as graph nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from certopt.backends.domain import Domain, enclose_bound
from certopt.core.box import Box
from certopt.core.errors import InputError, brief
from certopt.expr.declarations import check_box, declarations, is_integer, with_integer_powers
from certopt.expr.expression import Condition, Expr, variable, with_values
from certopt.expr.graph import Graph, Node
from certopt.expr.lowering import lower, truth_of
from certopt.expr.reading import (
    Comparison,
    as_expr,
    keys_of,
    read_bound,
    read_box,
    read_comparisons,
    read_formula,
    read_terms,
)


@dataclass(frozen=True)
class Problem:
    """Functions, and constraints on their arguments, over a box. It pickles."""

    domain: Domain
    functions: list[Expr]
    constraints: list[Comparison]


def without_parameters(problem: Problem) -> tuple[Problem, Callable[[Box], Box]]:
    """The problem with its fixed variables put in as constants, and what adds them to a box again.

    It must have no constraints.
    """
    sides = dict(zip(problem.domain.names, problem.domain.sides))
    fixed = {x: lo for x, (lo, hi) in sides.items() if lo is hi}
    if len(fixed) in (0, len(sides)):
        return problem, lambda box: box
    values, thin = {x: as_expr(value) for x, value in fixed.items()}, Box(fixed)
    domain = Domain({x: side for x, side in sides.items() if x not in fixed})
    reduced = Problem(domain, [with_values(f, values) for f in problem.functions], [])
    return reduced, lambda box: Box({x: thin[x] if x in fixed else box[x] for x in sides})


def as_declared(problem: Problem, box: object) -> Problem:
    """The problem as its SymPy symbols mean it, with those that are keys of the user's `box`.

    A box that contradicts a symbol is refused. An end at 0 that the symbol does not admit is left
    out by a constraint.
    """
    terms = [term for c in problem.constraints for term in (c.left, c.right)]
    declared = declarations([*problem.functions, *terms], keys_of(box))
    sides = dict(zip(problem.domain.names, problem.domain.sides))
    ends = [Comparison(variable(x), op, as_expr(0)) for x, op in check_box(declared, sides).items()]
    whole = {
        d.name: as_expr(sides[d.name][0]) for d in declared if is_integer(d) and d.name in sides
    }

    def meant(formula: Expr) -> Expr:
        return with_integer_powers(formula, declared, whole)

    constraints = [Comparison(meant(c.left), c.symbol, meant(c.right)) for c in problem.constraints]
    return Problem(problem.domain, [*map(meant, problem.functions)], constraints + ends)


def read_problem(f: Any, box: Any, constraints: Any = ()) -> Problem:
    domain = Domain(read_box(box, f, constraints))
    conditions = read_comparisons(constraints, domain.names, "a constraint")
    return as_declared(Problem(domain, [read_formula(f, domain.names)], conditions), box)


def read_equations(f: Any, box: Any, constraints: Any = (), value: Any = 0) -> Problem:
    """The problem whose functions are zero where `f`, one function or several, equals `value`."""
    if isinstance(f, list | tuple) and not f:
        raise InputError("the list of equations is empty")
    domain = Domain(read_box(box, f, constraints))
    terms = read_terms(f, domain.names)
    values = (
        list(value)
        if isinstance(value, list | tuple) or getattr(value, "ndim", False)
        else [value] * len(terms)
    )
    if not terms or len(values) != len(terms):
        raise InputError(f"there are {len(terms)} equations but {len(values)} values")
    functions = []
    for term, level in zip(terms, (read_bound(item, "the value") for item in values)):
        if isinstance(term, Condition):
            if term._op != "==":
                raise InputError(f"expected a formula or an equation with ==, not {brief(term)}")
            term = term._args[0] - term._args[1]
        if isinstance(level, Expr):
            enclose_bound(level, 53)  # refuses one that is no real number
        functions.append(term - level if isinstance(level, Expr) or level else term)
    conditions = read_comparisons(constraints, domain.names, "a constraint")
    return as_declared(Problem(domain, functions, conditions), box)


def read_claims(claim: Any, box: Any, assuming: Any) -> tuple[list[Comparison], Problem]:
    """The claims, and a problem without functions whose constraints are the assumptions."""
    domain = Domain(read_box(box, claim, assuming))
    claims = read_comparisons(claim, domain.names, "a claim")
    if not claims:
        raise InputError("there is no claim to prove")
    assumptions = read_comparisons(assuming, domain.names, "an assumption")
    both = as_declared(Problem(domain, [], claims + assumptions), box).constraints
    return both[: len(claims)], Problem(domain, [], both[len(claims) :])


@dataclass(frozen=True)
class Constraint:
    """`function symbol 0`, with the symbol one of <, <=, == and !=."""

    function: Node
    symbol: str

    @property
    def truth(self) -> Node:
        return truth_of(self.symbol, self.function, self.function.graph.zero)

    @property
    def closure(self) -> Node:
        """The closed set of values that the constraint allows."""
        graph = self.function.graph
        if self.symbol == "!=":
            return graph.whole_line()
        return graph.zero if self.symbol == "==" else graph.at_most(0)


class Model:
    """A problem lowered to a graph of its own.

    `box` are the inputs for the variables. Tapes that need the domain's `Frame.faces` take
    `faces` as further inputs.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.domain = problem.domain
        self.graph = Graph()
        count = len(self.domain.sides)
        self.box = self.graph.new_inputs(count)
        self.faces = self.graph.new_inputs(2 * count)
        self.lower_faces, self.upper_faces = self.faces[:count], self.faces[count:]
        self.functions = self.lower(problem.functions)
        self.constraints = [self.constraint(comparison) for comparison in problem.constraints]

    def lower(self, formulas: Sequence[Expr]) -> list[Node]:
        return lower(self.graph, formulas, dict(zip(self.domain.names, self.box)))

    def constraint(self, comparison: Comparison) -> Constraint:
        left, symbol, right = comparison.left, comparison.symbol, comparison.right
        difference = right - left if symbol[0] == ">" else left - right
        return Constraint(self.lower([difference])[0], symbol.replace(">", "<"))

    def inside(self, point: Sequence[Node]) -> list[Node]:
        """Thin sets that hold `point`, if it is in the outer box, and a point of the true box."""
        faces = zip(point, self.lower_faces, self.upper_faces)
        return [x.apply("min", upper).apply("max", lower) for x, lower, upper in faces]

    def at(self, point: Sequence[Node], nodes: Sequence[Node]) -> list[Node]:
        """`nodes` with `point` in place of the box."""
        return self.graph.substitute(nodes, dict(zip(self.box, point)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.problem,)
