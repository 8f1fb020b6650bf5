"""The formulas, conditions and arrays that users hold: they take any operand, and trace NumPy."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, runtime_checkable

import numpy as np

from certopt.core.errors import InputError
from certopt.core.numbers import Exact
from certopt.expr import terms
from certopt.expr.coercion import as_term
from certopt.expr.complex_terms.derivatives import formula_derivative
from certopt.expr.terms import COMPARISONS, Relation, Term, comparing
from certopt.expr.tracing import numpy_rules
from certopt.expr.tracing.numpy_rules import COMPARISON_UFUNCS, UFUNCS

if TYPE_CHECKING:
    import sympy


@runtime_checkable
class _Interval(Protocol):
    _span: object
    _calculator: object


class _TracesFunctions:
    __slots__ = ()

    def __array_function__(
        self,
        function: Callable[..., object],
        types: object,
        args: Any,
        keywords: Mapping[str, object],
    ) -> Any:
        return apply_array_function(function, args, keywords)


class _TracesUfuncs(_TracesFunctions):
    __slots__ = ()

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **keywords: Any
    ) -> Any:
        if "out" in keywords:
            keywords["out"] = tuple(map(_objects, keywords["out"]))
        name = ufunc.__name__
        if name in UFUNCS and not (method == "reduce" and ufunc in (np.add, np.multiply)):
            ufunc = np.frompyfunc(_method(UFUNCS[name]), ufunc.nin, 1)
        elif ufunc not in (np.add, np.multiply, np.matmul, np.bitwise_and, np.bitwise_or):
            raise InputError(f"numpy.{name} cannot be traced: certopt has no such function")
        return _traced(getattr(ufunc, method)(*map(_objects, inputs), **keywords))


class Condition(Relation, _TracesFunctions):
    """A comparison of two formulas, or conditions joined by `&` and `|`."""

    __slots__ = ()


class Expr(Term, _TracesUfuncs):
    """A formula. Make one from `variables`, `parse` and the functions such as `sin`."""

    __slots__ = ()

    @staticmethod
    def _operand(value: object) -> Term | None:
        if isinstance(value, str) or type(value).__module__.startswith(("sympy", "mpmath")):
            return as_term(value)
        term = Term._operand(value)
        if term is None and isinstance(value, _Interval):
            raise InputError(
                "a formula holds exact numbers: make the Interval a variable of the box"
            )
        return term

    __lt__, __le__ = comparing("<", Condition), comparing("<=", Condition)
    __gt__, __ge__ = comparing(">", Condition), comparing(">=", Condition)
    __eq__, __ne__ = comparing("==", Condition), comparing("!=", Condition)  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __xor__(self, other: object) -> NoReturn:
        raise InputError("in Python code write a power as **; ^ is a power only in formula text")

    __rxor__ = __xor__

    def __float__(self) -> NoReturn:
        raise InputError(
            "a traced value is not a float: use certopt.sin or numpy.sin in place of math.sin, "
            "and likewise for other functions"
        )

    __int__ = __index__ = __complex__ = __float__

    @property
    def real(self) -> "Expr":
        return Expr("re", (self,))

    @property
    def imag(self) -> "Expr":
        return Expr("im", (self,))

    def conj(self) -> "Expr":
        return Expr("conj", (self,))

    def diff(self, variable: "str | Expr") -> "Expr":
        """The derivative, valid wherever the formula is smooth."""
        return Expr._adopt(formula_derivative(self, str(variable)))

    def to_sympy(self) -> "sympy.Expr":
        """The formula in SymPy, which may simplify it and so enlarge its domain."""
        from certopt.expr.sympy_bridge import to_sympy

        return to_sympy(self)


Expr._kind = Expr


class TracedArray(_TracesUfuncs, np.ndarray[Any, np.dtype[np.object_]]):
    """An array of formulas on which NumPy's elementwise functions build formulas."""


def for_users(root: Term | Relation) -> Expr | Condition:
    """The same formula or relation in its public class, and so too the sides of a comparison."""
    if isinstance(root, Term):
        return Expr._adopt(root)
    left, right = map(Expr._adopt, root._args) if root._op in COMPARISONS else root._args
    return Condition(root._op, (left, right))


def constant(number: Exact) -> Expr:
    return Expr._adopt(terms.constant(number))


def variable(name: str) -> Expr:
    return Expr("variable", (), name)


def _method(rule: Callable[..., Term | Relation]) -> Callable[..., Expr | Condition]:
    return lambda *args: for_users(rule(*map(as_term, args)))


def _objects(value: object) -> Any:
    """`value` as a plain array, on which NumPy does not call back."""
    if isinstance(value, Term | Relation):
        holder = np.empty((), dtype=object)
        holder[()] = value
        return holder
    return value.view(np.ndarray) if isinstance(value, TracedArray) else value


def _traced(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(TracedArray) if value.ndim else value[()]
    return value


def apply_elementwise(rule: Callable[..., object], args: Sequence[object]) -> object:
    return _traced(np.frompyfunc(rule, len(args), 1)(*map(_objects, args)))


def apply_array_function(function: Any, args: Sequence[Any], keywords: Mapping[str, Any]) -> object:
    if function is np.where:
        return apply_elementwise(lambda *items: for_users(numpy_rules.where(*items)), args)
    if function is np.clip:
        return numpy_rules.clip(*args, **keywords)
    try:
        return _traced(function._implementation(*args, **keywords))
    except (TypeError, AttributeError) as error:
        raise InputError(f"numpy.{function.__name__} cannot be traced") from error


# On a plain array of objects, np.sin calls each element's method `sin`.
for _name in UFUNCS.keys() - COMPARISON_UFUNCS:
    setattr(Expr, _name, _method(UFUNCS[_name]))
