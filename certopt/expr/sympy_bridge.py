"""Formulas to and from SymPy. Text never goes through SymPy's parser, which runs code."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy

from certopt.core.errors import InputError, brief
from certopt.core.numbers import try_exact
from certopt.expr.expression import PI, Condition, E, Expr, branch, constant, postorder, variable
from certopt.expr.operations import FUNCTIONS

_FROM_SYMPY = {entry.sympy: name for name, entry in FUNCTIONS.items() if entry.sympy}
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "Pi": lambda: PI,
    "Exp1": lambda: E,
    "GoldenRatio": lambda: (1 + Expr("sqrt", (constant(try_exact(5)),))) / 2,
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": operator.pow,
    "UnevaluatedExpr": lambda a: a,
    "cot": lambda a: Expr("cos", (a,)) / Expr("sin", (a,)),
    "sec": lambda a: 1 / Expr("cos", (a,)),
    "csc": lambda a: 1 / Expr("sin", (a,)),
    "And": lambda *parts: reduce(operator.and_, parts),
    "Or": lambda *parts: reduce(operator.or_, parts),
    "BooleanTrue": lambda: True,
    "ExprCondPair": lambda value, condition: (value, condition),
}
_TO_SYMPY: dict[str, Callable[..., Any]] = {
    "pi": lambda: sympy.pi,
    "neg": operator.neg,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "power": operator.pow,
    "pow": operator.pow,
    "cbrt": lambda a: sympy.sign(a) * sympy.Abs(a) ** sympy.Rational(1, 3),
}


def _piecewise(*pieces: tuple[Expr, Any]) -> Expr:
    result = constant(try_exact(1)) / 0  # no value where no piece applies
    for value, condition in reversed(pieces):
        result = value if condition is True else branch(condition, value, result)
    return result


def _convert(term: Any, args: list[Any]) -> Any:
    kind = type(term).__name__
    if getattr(term, "is_Symbol", False):
        return variable(term.name)
    if getattr(term, "is_Number", False):
        return constant(try_exact(term, "a constant of the formula"))
    if getattr(term, "is_Relational", False):
        return Condition(term.rel_op, (args[0], args[1]))
    # A user's own Function("sin") has the name but not the meaning.
    if str(type(term).__module__).startswith("sympy."):
        if kind == "Piecewise":
            return _piecewise(*args)
        if kind in _REWRITTEN:
            return _REWRITTEN[kind](*args)
        if kind in ("Min", "Max"):
            return reduce(lambda a, b: Expr(_FROM_SYMPY[kind], (a, b)), args)
        if kind in _FROM_SYMPY and len(args) == FUNCTIONS[_FROM_SYMPY[kind]].arity:
            return Expr(_FROM_SYMPY[kind], tuple(args))
        if kind == "log":
            return Expr("log", (args[0],)) / Expr("log", (args[1],))
    raise InputError(f"certopt has no real function for the SymPy term {brief(term)}")


def from_sympy(root: Any) -> Expr | Condition:
    root = root.as_expr() if getattr(root, "is_Poly", False) else root
    converted: dict[int, Any] = {}
    symbols: dict[str, Any] = {}
    for term in postorder([root], lambda term: getattr(term, "args", ())):
        if getattr(term, "is_Symbol", False) and symbols.setdefault(term.name, term) != term:
            raise InputError(f"two different SymPy symbols are both named {term.name}")
        converted[id(term)] = _convert(term, [converted[id(a)] for a in getattr(term, "args", ())])
    result = converted[id(root)]
    if not isinstance(result, Expr | Condition):
        raise InputError(f"SymPy has already reduced this to {root}; pass it as text instead")
    return result


def to_sympy(formula: Expr) -> Any:
    converted: dict[int, Any] = {}
    for term in postorder([formula]):
        args = [converted[id(arg)] for arg in term._args]
        if term._op == "constant":
            value = sympy.Rational(int(term._detail.numerator), int(term._detail.denominator))
        elif term._op == "variable":
            value = sympy.Symbol(term._detail)
        elif term._op == "where":
            condition = sympy.Rel(args[0], args[1], term._detail)
            value = sympy.Piecewise((args[2], condition), (args[3], True))
        elif term._op in ("power", "pow") and args[1].is_Rational and abs(args[1]) > 10_000:
            value = sympy.Pow(*args, evaluate=False)  # evaluating 10**10**10 would never end
        else:
            value = (_TO_SYMPY.get(term._op) or getattr(sympy, FUNCTIONS[term._op].sympy))(*args)
        converted[id(term)] = value
    return converted[id(formula)]
