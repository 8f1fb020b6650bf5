"""The user's box as the image of the cube, and their function with a memory of its values."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypedDict

import numpy as np

from certopt.backends.base import Floats
from certopt.backends.chebyshev import UNIT
from certopt.backends.float64 import best_float64
from certopt.backends.rounding import doubles_around
from certopt.blackbox.sampling import BudgetSpent, Sampler
from certopt.core.budget import Budget, Options, Progress, whole_number
from certopt.core.errors import InputError, brief, suggestion
from certopt.core.numbers import Exact, approximately, from_double
from certopt.problems.domain import Domain, enclose_bound
from certopt.problems.options import positive_number
from certopt.problems.options import read_options as read_keywords
from certopt.problems.sides import read_box
from certopt.results.box import Box, box_of
from certopt.results.result import point_text

MAX_DIMENSION = 8
MAX_EVALUATIONS = 2_000_000
_LEAST_RELATIVE_WIDTH = 2.0**-36
_WIDTHS = (1e-100, 1e100)
_LARGEST_VALUE = 1e290
_BATCH = 100_000


class SolverKeywords(TypedDict, total=False):
    timeout: float | None
    max_boxes: int | None
    progress: bool | Callable[[Progress], object] | None


class SamplingKeywords(SolverKeywords, total=False):
    workers: int | None
    executor: Any


def read_options(keywords: Mapping[str, Any], kind: type) -> Options:
    """The options of a search that `kind` lists; the others mean nothing for a black box."""
    known = kind.__annotations__
    for name in keywords.keys() - known.keys():
        raise TypeError(f"unexpected keyword argument {name!r}{suggestion(name, known)}")
    return read_keywords(keywords)


@dataclass(frozen=True)
class Region:
    """A bounded box with rational ends. An irrational end has moved inward to a double."""

    names: tuple[str, ...]
    sides: tuple[tuple[Exact, Exact], ...]

    @classmethod
    def read(cls, box: Any, func: Any) -> Self:
        if not callable(func):
            raise InputError(f"a black box must be a Python function, not {brief(func)}")
        return cls.of(Domain(read_box(box, func)))

    @classmethod
    def of(cls, domain: Domain) -> Self:
        if not 1 <= len(domain.names) <= MAX_DIMENSION:
            raise InputError(
                f"the box has {len(domain.names)} variables: a fit takes 1 to {MAX_DIMENSION}"
            )
        sides = []
        for name, side, inner in zip(domain.names, domain.sides, domain.on(best_float64()).inner):
            if any(isinstance(end, float) for end in side):
                raise InputError(f"a fit needs finite bounds, and those of {name} are not")
            width = inner[1] - inner[0]
            if not width > max(_WIDTHS[0], _LEAST_RELATIVE_WIDTH * np.abs(inner).max()):
                raise InputError(
                    f"the interval of {name} is too narrow to sample in doubles: "
                    "fix that variable inside the function, or shift and scale it"
                )
            if width > _WIDTHS[1]:
                raise InputError(f"the interval of {name} is wider than the limit {_WIDTHS[1]:g}")
            ends = [enclose_bound(end, 64) for end in side]
            lo, hi = (a if a == b else from_double(x) for (a, b), x in zip(ends, inner.tolist()))
            sides.append((lo, hi))
        return cls(tuple(domain.names), tuple(sides))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def doubles(self) -> Floats:
        """The ends (n, 2), rounded inward."""
        return np.array([(doubles_around(lo)[1], doubles_around(hi)[0]) for lo, hi in self.sides])

    @cached_property
    def middles(self) -> Floats:
        return np.array([float((lo + hi) / 2) for lo, hi in self.sides])

    @cached_property
    def radii(self) -> Floats:
        return np.array([float((hi - lo) / 2) for lo, hi in self.sides])

    @property
    def displacement(self) -> float:
        """A bound, in the cube, on how far `place` is from the exact image of a rounded point."""
        return float(UNIT * (2 + 4 * (np.abs(self.doubles).max(axis=1) / self.radii).max()))

    def place(self, points: Floats) -> Floats:
        """Points (N, n) of the cube as doubles in the box."""
        return np.asarray(np.clip(self.middles + self.radii * points, *self.doubles.T))

    def in_cube(self, points: Floats) -> Floats:
        return (points - self.middles) / self.radii

    def exact_point(self, point: Iterable[Exact]) -> list[Exact]:
        """The image of an exact point of the cube."""
        return [(lo + hi + (hi - lo) * t) / 2 for t, (lo, hi) in zip(point, self.sides)]

    def exact_box(self, box: Iterable[Sequence[Exact]]) -> Box:
        """The image of a box of the cube with exact ends."""
        return box_of(self.names, zip(*map(self.exact_point, zip(*box))))


class Source:
    """Gives the function's values at doubles, and asks the function for each only once."""

    def __init__(self, sampler: Sampler, most: int) -> None:
        self.sampler, self.most = sampler, most
        self.accuracy: float | None = None
        # The most that a value was said to be off by, and the spacing of its floats.
        self.noise: Exact = sampler.noise
        self.epsilon = UNIT
        # Whether a stated error was well above the rounding of its value.
        self.is_noisy = False
        self._rows: dict[bytes, int] = {}
        self._table = np.empty((0, 2))

    @property
    def evaluations(self) -> int:
        return self.sampler.evaluations

    def ask_for(self, accuracy: Any, chosen: Exact | None = None) -> None:
        """Pass `accuracy` on to the function from now on; True stands for the `chosen` one."""
        if accuracy is True and chosen is not None:
            accuracy = chosen
        if accuracy is not None and accuracy is not False:
            self.accuracy = max(doubles_around(positive_number(accuracy, "accuracy"))[0], 1e-300)
            self.noise += from_double(self.accuracy)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The values at points (N, n), and their stated errors. It may raise `BudgetSpent`."""
        points = np.ascontiguousarray(points + 0.0)  # -0.0 is 0.0
        keys = points.view(f"V{8 * points.shape[1]}").ravel().tolist()
        new = {key: row for row, key in enumerate(keys) if key not in self._rows}
        if new and self.evaluations + len(new) > self.most:
            raise BudgetSpent(f"the budget of {self.most:,} evaluations is spent")
        rows = list(new.values())
        for start in range(0, len(rows), _BATCH):
            if reason := self.sampler.budget.exhausted():
                raise BudgetSpent(reason)
            batch = rows[start : start + _BATCH]
            self._store([keys[row] for row in batch], points[batch])
        values, errors = self._table[[self._rows[key] for key in keys]].T
        return values, errors

    def _store(self, keys: list[bytes], points: Floats) -> None:
        samples = self.sampler(points, accuracy=self.accuracy, may_stop=True)
        if (sizes := np.abs(samples.values)).max() > _LARGEST_VALUE:
            place = dict(zip(self.sampler.names, points[sizes.argmax()].tolist()))
            raise InputError(f"the value at {point_text(place)} is past the limit {_LARGEST_VALUE}")
        errors = np.full(len(keys), doubles_around(samples.noise)[1])
        if samples.ends is not None:
            errors += [approximately((hi - lo) / 2) for lo, hi in samples.ends]
        self.is_noisy |= bool(np.median(errors - 1000 * UNIT * sizes) > 0)
        self.noise = max(self.noise, samples.radius)
        self.epsilon = max(self.epsilon, samples.epsilon)
        start, end = len(self._rows), len(self._rows) + len(keys)
        if end > len(self._table):
            self._table = np.resize(self._table, (math.ceil(1.5 * end), 2))
        self._table[start:end] = np.stack([samples.values, errors], axis=1)
        self._rows.update(zip(keys, range(start, end)))


def open_source(
    func: Any, region: Region, budget: Budget, noise: Any, vectorized: Any, max_evaluations: Any
) -> Source:
    sampler = Sampler(func, region.names, budget, noise=noise, vectorized=vectorized)
    most = MAX_EVALUATIONS if max_evaluations is None else max_evaluations
    return Source(sampler, whole_number(most, "max_evaluations"))
