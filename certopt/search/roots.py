"""`roots`: every solution of a system of equations in a box."""

from dataclasses import replace
from typing import Any, Unpack

from certopt.backends.environment import shielded
from certopt.core.budget import Budget, Options, SearchKeywords, positive_number
from certopt.core.numbers import to_end
from certopt.core.roots import Roots
from certopt.search import open_ends
from certopt.search.certifying import certified
from certopt.search.extrema import TOLERANCE_SHARE
from certopt.search.problem import Model, read_equations, without_parameters
from certopt.search.solving import find_solutions
from certopt.search.systems import System


@shielded
def roots(
    f: Any,
    box: Any,
    *,
    tol: Any = 1e-12,
    certificate: bool = False,
    **options: Unpack[SearchKeywords],
) -> Roots:
    """Isolate the roots of a function, or of a list of them, in boxes no wider than `tol`.

    An equation `a == b` may stand for `a - b`. Roots that cannot be isolated, such as those of
    fewer equations than variables, are covered by `unresolved`.
    """
    with Budget(Options.read(options)) as budget:
        tol = positive_number(tol, "tol")
        posed = read_equations(f, box)
        ends, posed = posed.constraints, replace(posed, constraints=[])
        is_wide = len(posed.functions) < len(posed.domain.names)
        problem, complete_box = without_parameters(posed) if is_wide else (posed, lambda box: box)
        found = find_solutions(System(Model(problem)), tol * TOLERANCE_SHARE, budget)
        left = problem.domain.boxes(found.unresolved)
        result = Roots(
            isolated=tuple(problem.domain.boxes(found.isolated)),
            unresolved=tuple(left),
            complete=not left,
            tol=to_end(tol),
            converged=found.reason is None,
            reason=found.reason,
            work=budget.work(),
            _problem=problem,
        )
        result = certified("for_roots", budget, problem, result) if certificate else result
        result = open_ends.without_faces(result, ends)
        if problem is posed:
            return result
        isolated, unresolved = (map(complete_box, b) for b in (result.isolated, result.unresolved))
        return replace(
            result, isolated=tuple(isolated), unresolved=tuple(unresolved), _problem=posed
        )
