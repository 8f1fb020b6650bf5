"""The answer to a yes-or-no question."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from certopt.core.printing import count_text, exact_text
from certopt.results.box import Box, Coordinate, Point
from certopt.results.result import Certifiable, Rows, json_data, point_text


class UndecidedError(TypeError):
    """An undecided verdict was used as True or False."""


@dataclass(frozen=True, eq=False, repr=False)
class Witness(Mapping[str, Coordinate]):
    """Evidence that a point exists. As a mapping it gives exact coordinates by name.

    - "point": the mapping is the point itself.
    - "segment": f is continuous between the two `points`, below the value at the first and above
      it at the second. The mapping is their midpoint.
    - "box": `box` is proved to hold such a point. The mapping is its midpoint.

    In every case `box` holds such a point.
    """

    kind: Literal["point", "segment", "box"]
    x: Point
    box: Box
    points: tuple[Point, ...] = ()

    def __getitem__(self, name: str) -> Coordinate:
        return self.x[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.x)

    def __len__(self) -> int:
        return len(self.x)

    def to_dict(self) -> dict[str, Any]:
        return {name: json_data(value) for name, value in vars(self).items()}

    def __repr__(self) -> str:
        if self.kind == "point":
            return ", ".join(f"{name} = {_exactly(value)}" for name, value in self.x.items())
        if self.kind == "segment":
            return f"{point_text(self.x)}, nearly: f crosses the value there"
        return f"a point with {self.box}"


def _exactly(value: Coordinate) -> str:
    return exact_text(value) if isinstance(value, Fraction | int) else str(value)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Verdict(Certifiable):
    """`answer` is True, False, or None if undecided; `bool()` of an undecided verdict raises.

    `witness` is a solution if the `question` was "solvable", and a counterexample if it was
    "claim". If undecided and there is such a point, then `unresolved` holds one.
    """

    question: Literal["solvable", "claim"]
    answer: bool | None
    witness: Witness | None = None
    unresolved: tuple[Box, ...] = ()

    def __bool__(self) -> bool:
        if self.answer is None:
            raise UndecidedError(
                f"the verdict is undecided ({self.reason}): test `.answer is True`"
            )
        return self.answer

    def _rows(self) -> Rows:
        yes, no = ("yes", "no") if self.question == "solvable" else ("true", "false")
        decided = f"{yes if self.answer else no}   {self.guarantee}"
        rows: Rows = [(self.question, "undecided" if self.answer is None else decided)]
        if self.witness is not None:
            rows.append(("at" if self.question == "solvable" else "fails at", str(self.witness)))
        if self.unresolved:
            more = len(self.unresolved) - 1
            rest = f"   (and {count_text(more, 'more box', 'more boxes')})" if more else ""
            rows.append(("open", f"{self.unresolved[0]}{rest}"))
        return rows
