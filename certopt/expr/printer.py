"""Formulas as text that parses back to the same function, with the same domain."""

from typing import TYPE_CHECKING

from certopt.core.clock import check_deadline
from certopt.core.errors import InputError
from certopt.core.limits import MAX_DECIMAL_EXPONENT, MAX_FORMULA_CHARACTERS
from certopt.core.numbers import bit_size, to_end
from certopt.core.printing import exact_text

if TYPE_CHECKING:
    from certopt.expr.terms import Term

_SUM, _PRODUCT, _NEGATION, _POWER, _ATOM = range(5)
# The symbol, its precedence, and the least precedence of an unbracketed left and right operand.
_INFIX = {
    "add": (" + ", _SUM, _SUM, _PRODUCT),
    "sub": (" - ", _SUM, _SUM, _PRODUCT),
    "mul": ("*", _PRODUCT, _PRODUCT, _POWER),
    "div": ("/", _PRODUCT, _PRODUCT, _POWER),
    "power": ("**", _POWER, _ATOM, _POWER),
}

_Piece = str | tuple["Term", int]


def _pieces(term: "Term") -> tuple[int, list[_Piece]]:
    op, args = term._op, term._args
    if op == "constant":
        is_long = bit_size(term._detail) > MAX_DECIMAL_EXPONENT
        text = str(term._detail) if is_long else exact_text(to_end(term._detail))
        return _PRODUCT if "/" in text else _NEGATION if text[0] == "-" else _ATOM, [text]
    if not args:
        return _ATOM, [term._detail or op]
    if op == "mul" and args[1]._op == "1j" and args[0]._op == "constant":
        precedence, (size,) = _pieces(args[0])
        if precedence != _PRODUCT:
            return precedence, [f"{size}j"]
    if op == "neg":
        return _NEGATION, ["-", (args[0], _POWER)]
    if op in _INFIX:
        symbol, precedence, left, right = _INFIX[op]
        return precedence, [(args[0], left), symbol, (args[1], right)]
    pieces: list[_Piece] = [f"{op}("]
    for arg in args:
        pieces += [(arg, _SUM), ", "]
    if op == "where":
        pieces[2] = f" {term._detail} "
    return _ATOM, [*pieces[:-1], ")"]


def formula_text(formula: "Term", abbreviate_after: int | None = None) -> str:
    """Shared terms are written out each time, so the text can be far longer than the graph."""
    written: list[str] = []
    length = 0
    stack: list[_Piece] = [(formula, _SUM)]
    while stack:
        piece = stack.pop()
        if isinstance(piece, str):
            written.append(piece)
            length += len(piece)
            if not len(written) & 1023:
                check_deadline()
            if abbreviate_after is not None and length > abbreviate_after:
                return "".join(written) + "..."
            if length > MAX_FORMULA_CHARACTERS:
                raise InputError(
                    f"as text the formula passes {MAX_FORMULA_CHARACTERS:,} characters"
                )
        else:
            precedence, pieces = _pieces(piece[0])
            stack += reversed(pieces if precedence >= piece[1] else ["(", *pieces, ")"])
    return "".join(written)
