"""Comparisons, and what `and` and `or` make of them."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from certopt.certify.coq.terms import RELATIONS, Printer
from certopt.checker.arithmetic import OPPOSITE
from certopt.checker.terms import Term

_SYMBOLS = {"and": " /\\ ", "or": " \\/ "}


class Fact(NamedTuple):
    left: Term
    relation: str
    right: Term

    @property
    def negation(self) -> "Fact":
        return self._replace(relation=OPPOSITE[self.relation])

    @property
    def mirrored(self) -> "Fact":
        return Fact(self.right, self.relation.translate(str.maketrans("<>", "><")), self.left)

    def mapped(self, change: Callable[[Term], Term]) -> "Fact":
        return Fact(change(self.left), self.relation, change(self.right))


class Junction(NamedTuple):
    """No part has the same word, and there is never just one."""

    word: str
    parts: tuple["Condition", ...]


Condition: TypeAlias = Fact | Junction
TRUE, FALSE = Junction("and", ()), Junction("or", ())


def parts_of(condition: Condition, word: str) -> tuple[Condition, ...]:
    is_joined = isinstance(condition, Junction) and condition.word == word
    return condition.parts if isinstance(condition, Junction) and is_joined else (condition,)


def joined(word: str, parts: Iterable[Condition]) -> Condition:
    flat = tuple(dict.fromkeys(inner for part in parts for inner in parts_of(part, word)))
    decisive = FALSE if word == "and" else TRUE
    return decisive if decisive in flat else flat[0] if len(flat) == 1 else Junction(word, flat)


def replaced(condition: Condition, change: Callable[[Fact], Condition]) -> Condition:
    if isinstance(condition, Fact):
        return change(condition)
    return joined(condition.word, (replaced(part, change) for part in condition.parts))


def mapped(condition: Condition, change: Callable[[Term], Term]) -> Condition:
    """The same shape, even if some facts become alike."""
    if isinstance(condition, Fact):
        return condition.mapped(change)
    return Junction(condition.word, tuple(mapped(part, change) for part in condition.parts))


def negated(condition: Condition) -> Condition:
    if isinstance(condition, Fact):
        return condition.negation
    return joined("or" if condition.word == "and" else "and", map(negated, condition.parts))


def facts_in(*conditions: Condition) -> Iterator[Fact]:
    for condition in conditions:
        yield from [condition] if isinstance(condition, Fact) else facts_in(*condition.parts)


def terms_in(*conditions: Condition) -> list[Term]:
    return [side for fact in facts_in(*conditions) for side in (fact.left, fact.right)]


def written(printer: Printer, condition: Condition, is_inner: bool = False) -> str:
    if isinstance(condition, Fact):
        left, relation, right = condition
        return f"{printer.text(left)} {RELATIONS.get(relation, relation)} {printer.text(right)}"
    if not condition.parts:
        return "True" if condition == TRUE else "False"
    text = _SYMBOLS[condition.word].join(written(printer, part, True) for part in condition.parts)
    return f"({text})" if is_inner else text
