"""Formulas exactly as the user wrote them. Nothing is simplified here, so no domain changes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from certopt.core.clock import check_deadline
from certopt.core.errors import InputError
from certopt.core.numbers import try_exact
from certopt.results.box import natural_order
from certopt.results.interval import Interval

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_REPR_CHARACTERS = 10_000


def _operand(value: object) -> "Expr | None":
    """`value` as a term of a formula, or None if Python should ask the other operand."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, Interval):
        raise InputError("a formula holds exact numbers: make the Interval a variable of the box")
    if isinstance(value, str) or type(value).__module__.startswith(("sympy", "mpmath")):
        from certopt.expr.reading import as_expr

        return as_expr(value)
    number = try_exact(value, "a constant of the formula")
    return None if number is None else constant(number)


def _binary(op: str, reflected: bool = False) -> Callable[["Expr", Any], "Expr"]:
    def apply(self: "Expr", other: Any) -> "Expr":
        check_deadline()  # the function being traced may run a long loop
        term = _operand(other)
        if term is None:
            return NotImplemented  # type: ignore[no-any-return]
        return Expr(op, (term, self) if reflected else (self, term))

    return apply


def _comparison(symbol: str) -> Callable[["Expr", Any], "Condition"]:
    def apply(self: "Expr", other: Any) -> "Condition":
        term = _operand(other)
        return NotImplemented if term is None else Condition(symbol, (self, term))

    return apply


class Expr:
    """A formula. Make one from `variables`, `parse` and the functions such as `sin`."""

    # _op is an operation's name, or one of: "constant" and "variable", with the number or name as
    # _detail; "power", the ** operator; "where", with _args (left, right, if_true, if_false) and
    # the comparison's symbol as _detail.
    __slots__ = ("_args", "_detail", "_op")

    def __init__(self, op: str, args: tuple["Expr", ...] = (), detail: Any = None) -> None:
        self._op = op
        self._args = args
        self._detail = detail

    __add__, __radd__ = _binary("add"), _binary("add", reflected=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", reflected=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", reflected=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", reflected=True)
    __pow__, __rpow__ = _binary("power"), _binary("power", reflected=True)
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __neg__(self) -> "Expr":
        return Expr("neg", (self,))

    def __pos__(self) -> "Expr":
        return self

    def __abs__(self) -> "Expr":
        return Expr("abs", (self,))

    def __floor__(self) -> "Expr":
        return Expr("floor", (self,))

    def __ceil__(self) -> "Expr":
        return Expr("ceil", (self,))

    def __floordiv__(self, other: Any) -> "Expr":
        return Expr("floor", (self / other,))

    def __mod__(self, other: Any) -> "Expr":
        return Expr("sub", (self, self // other * other))

    def __xor__(self, other: object) -> NoReturn:
        raise InputError("in Python code write a power as **; ^ is a power only in formula text")

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        raise InputError(_NO_BRANCHING)

    def __float__(self) -> NoReturn:
        raise InputError(
            "a traced value is not a float: use certopt.sin or numpy.sin in place of math.sin, "
            "and likewise for other functions"
        )

    __int__ = __index__ = __complex__ = __float__

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        from certopt.expr.tracing import apply_ufunc

        return apply_ufunc(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        from certopt.expr.tracing import apply_array_function

        return apply_array_function(function, args, keywords)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of its variables, in natural order."""
        return tuple(variable_names([self]))

    def diff(self, variable: "str | Expr") -> "Expr":
        """The derivative, valid wherever the formula is smooth."""
        from certopt.expr.lowering import differentiate

        return differentiate(self, str(variable))

    def to_sympy(self) -> Any:
        """The formula in SymPy, which may simplify it and so enlarge its domain."""
        from certopt.expr.sympy_bridge import to_sympy

        return to_sympy(self)

    def __str__(self) -> str:
        from certopt.expr.printer import formula_text

        return formula_text(self)

    def __repr__(self) -> str:
        from certopt.expr.printer import formula_text

        return formula_text(self, abbreviate_after=_REPR_CHARACTERS)

    def __reduce__(self) -> tuple[Any, ...]:
        # Flat, since pickle recurses.
        terms = postorder([self])
        position = {id(term): i for i, term in enumerate(terms)}
        rows = [
            (t._op, [position[id(arg)] for arg in t._args], getattr(t, "_declaration", t._detail))
            for t in terms
        ]
        return _from_rows, (rows,)


class Declaration(NamedTuple):
    """What tells one SymPy symbol from another. `facts` are all that its assumptions imply."""

    name: str
    facts: tuple[tuple[str, bool], ...]
    dummy_index: int | None


class DeclaredVariable(Expr):
    """A variable that came from a SymPy symbol; see `expr.declarations`."""

    __slots__ = ("_declaration",)

    def __init__(self, declaration: Declaration) -> None:
        super().__init__("variable", (), declaration.name)
        self._declaration = declaration


_NO_BRANCHING = (
    "a traced value cannot steer `if`, `and`, `or`, a chained comparison or Python's min and max: "
    "use certopt.where, certopt.min, certopt.max, or & and | between conditions"
)


class Condition:
    """A comparison of two formulas, or conditions joined by `&` and `|`."""

    # _op is a symbol of COMPARISONS over two Exprs, or "and" or "or" over two Conditions.
    __slots__ = ("_args", "_op")

    def __init__(self, op: str, args: tuple[Any, Any]) -> None:
        self._op = op
        self._args = args

    def __and__(self, other: "Condition") -> "Condition":
        return Condition("and", (self, other)) if isinstance(other, Condition) else NotImplemented

    def __or__(self, other: "Condition") -> "Condition":
        return Condition("or", (self, other)) if isinstance(other, Condition) else NotImplemented

    def __bool__(self) -> NoReturn:
        raise InputError(_NO_BRANCHING)

    __array_function__ = Expr.__array_function__

    def __repr__(self) -> str:
        left, right = self._args
        if self._op in COMPARISONS:
            return f"{left!r} {self._op} {right!r}"
        return f"({left!r}) {'&' if self._op == 'and' else '|'} ({right!r})"


def _from_rows(rows: Sequence[tuple[str, list[int], Any]]) -> Expr:
    terms: list[Expr] = []
    for op, args, detail in rows:
        if isinstance(detail, Declaration):
            terms.append(DeclaredVariable(detail))
        else:
            terms.append(Expr(op, tuple(terms[i] for i in args), detail))
    return terms[-1]


def constant(number: Any) -> Expr:
    if isinstance(number, float):
        raise InputError(f"a formula cannot hold the constant {number}")
    return Expr("constant", (), number)


def variable(name: str) -> Expr:
    return Expr("variable", (), name)


def branch(condition: Condition, if_true: Expr, if_false: Expr) -> Expr:
    """`where`, nested so that each has one comparison, tested from left to right."""
    # Each part is built after the part to its right, which is one of its two outcomes. None
    # stands for that part.
    pending: list[tuple[Condition, Expr | None, Expr | None]] = [(condition, if_true, if_false)]
    built = if_true
    while pending:
        part, yes, no = pending.pop()
        yes, no = built if yes is None else yes, built if no is None else no
        left, right = part._args
        if part._op in COMPARISONS:
            built = Expr("where", (left, right, yes, no), part._op)
        else:
            pending.append((left, None, no) if part._op == "and" else (left, yes, None))
            pending.append((right, yes, no))
    return built


def postorder(
    roots: Iterable[Any], children: Callable[[Any], Sequence[Any]] = lambda term: term._args
) -> list[Any]:
    """Each term under `roots` once, after its arguments."""
    order: list[Any] = []
    seen: set[int] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        term, expanded = stack.pop()
        if expanded:
            order.append(term)
            if not len(order) & 4095:
                check_deadline()
        elif id(term) not in seen:
            seen.add(id(term))
            stack.append((term, True))
            stack += [(arg, False) for arg in reversed(children(term))]
    return order


def with_values(formula: Expr, values: Mapping[str, Expr]) -> Expr:
    """The formula with constants for some variables, and the same domain in the others."""
    terms: dict[int, Expr] = {}
    changed: set[int] = set()
    for term in postorder([formula]):
        made = values.get(term._detail, term) if term._op == "variable" else term
        if any(id(arg) in changed for arg in term._args):
            # A variable exponent makes a real power, even where it is an integer.
            op = "pow" if term._op == "power" and id(term._args[1]) in changed else term._op
            made = Expr(op, tuple(terms[id(arg)] for arg in term._args), term._detail)
        terms[id(term)] = made
        if made is not term:
            changed.add(id(term))
    return terms[id(formula)]


def variable_names(roots: Iterable[Expr]) -> list[str]:
    return natural_order({term._detail for term in postorder(roots) if term._op == "variable"})


PI = Expr("pi")
E = Expr("exp", (constant(try_exact(1)),))
