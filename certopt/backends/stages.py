"""Tapes in doubles with operations that the kernel lacks. Arb computes those, and only those.

The tape of `gamma(2*x) + x` becomes two stages, which share a table of intervals:

    kernel  column 1 <- 2 * column 0        Arb  column 2 <- gamma(column 1)
    kernel  result <- column 2 + column 0
"""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from certopt.backends.base import Array, Backend, Floats, Program
from certopt.backends.environment import shielded
from certopt.backends.scalar import FloatingEnds
from certopt.backends.selftest import require_arb, require_gmpy2
from certopt.backends.spans import Limit
from certopt.core.clock import check_deadline
from certopt.expr.operations import OPERATIONS
from certopt.expr.tape import Instruction, Tape

_ENDS = FloatingEnds(53)
_ARB_COST = 25_000  # of one operation on one box, in operations of the kernel
_TABLE_INTERVALS = 1 << 18


class _Step(NamedTuple):
    """Values are numbered, the inputs first, and each is written once. ~k is constant k."""

    op: str
    value: int
    args: tuple[int, ...]
    varies: bool  # with the inputs


@dataclass
class _Stage:
    """The kernel runs `steps` and stores the values `kept`; then Arb computes `calls`."""

    steps: list[_Step] = field(default_factory=list)
    kept: dict[int, None] = field(default_factory=dict)
    calls: list[_Step] = field(default_factory=list)


def _cut(tape: Tape, native: Collection[str]) -> tuple[list[_Stage], list[int]]:
    """The fewest stages, with each step in the earliest; and the values that are the outputs."""
    stages = [_Stage()]
    held: dict[int, int] = {}  # the value in each register
    ready: dict[int, int] = {}  # the first stage that can read each value
    stored, varying = set(range(tape.input_count)), set(range(tape.input_count))

    def store(value: int) -> None:
        if value not in stored:
            stored.add(value)
            stages[ready.get(value, 0)].kept[value] = None

    for value, (op, target, *operands) in enumerate(tape.code, tape.input_count):
        if op == "input":
            held[target] = operands[0]
            continue
        args = tuple(a if a < 0 else held[a] for a in operands[: OPERATIONS[op].arity])
        level = max(ready.get(a, 0) for a in args)
        for a in args:
            if op not in native or (a >= 0 and ready.get(a, 0) < level):
                store(a)
        step = _Step(op, value, args, not varying.isdisjoint(args))
        if step.varies:
            varying.add(value)
        if op in native:
            stages[level].steps.append(step)
        else:
            stages[level].calls.append(step)
            stored.add(value)
            level += 1
            if level == len(stages):
                stages.append(_Stage())
        held[target], ready[value] = value, level
    outputs = [a if a < 0 else held[a] for a in tape.outputs]
    for value in outputs:
        store(value)
    return stages, outputs


def _stage_tape(stage: _Stage, whole: Tape, columns: dict[int, int]) -> tuple[Tape, list[int]]:
    """The kernel's part of a stage, and the columns that are its inputs."""
    places: dict[int, int] = {}
    constants: list[int] = []
    free: list[int] = []
    unused = itertools.count()

    def place(value: int) -> int:
        if value not in places:
            if value < 0:
                constants.append(~value)
                places[value] = -len(constants)
            else:
                places[value] = free.pop() if free else next(unused)
        return places[value]

    outputs = [place(value) for value in stage.kept]
    code: list[Instruction] = []
    for op, value, args, _ in reversed(stage.steps):
        free.append(target := place(value))
        del places[value]
        a, b, c = *map(place, args), *(0,) * (3 - len(args))
        code.append((op, target, a, b, c))
    read = [value for value in places if value >= 0]
    code += [("input", places[value], position, 0, 0) for position, value in enumerate(read)]
    tape = Tape(
        code[::-1], [whole.constants[k] for k in constants], outputs, next(unused), len(read)
    )
    return tape, [columns[value] for value in read]


def _double_up(end: Limit) -> float:
    near = float(end)  # one of its two neighbours, in any rounding mode
    return math.nextafter(near, math.inf) if near < end else near + 0.0


def _through_arb(op: str, arguments: Floats) -> Floats:
    """One operation on intervals shaped (N, arity, 2). Equal rows are computed once."""
    routine = _ENDS.routine(op)
    rows = list(map(tuple, arguments.reshape(len(arguments), -1).tolist()))
    results = dict.fromkeys(rows, (math.nan, math.nan))
    with _ENDS.rounding():
        for row in results:
            check_deadline()
            spans = [(mpfr(lo), mpfr(hi)) for lo, hi in zip(row[::2], row[1::2]) if lo <= hi]
            if 2 * len(spans) == len(row) and (span := routine(*spans)):
                results[row] = 0.0 - _double_up(-span[0]), _double_up(span[1])
    return np.array([results[row] for row in rows])


class StagedProgram(Program):
    """`backend` runs the operations that are `native` to it."""

    is_staged = True

    def __init__(self, tape: Tape, backend: Backend, native: Collection[str]) -> None:
        super().__init__(tape, backend)
        require_gmpy2()
        require_arb()
        stages, outputs = _cut(tape, native)
        columns = {value: value for value in range(tape.input_count)}
        self._stages: list[tuple[Program, list[int], slice, list[_Step]]] = []
        for stage in stages:
            check_deadline()
            part, read = _stage_tape(stage, tape, columns)
            written = slice(len(columns), len(columns) + len(stage.kept))
            for value in (*stage.kept, *(call.value for call in stage.calls)):
                columns[value] = len(columns)
            calls = [
                _Step(op, columns[value], tuple(columns[a] for a in args), varies)
                for op, value, args, varies in stage.calls
            ]
            self._stages.append((backend.load(part), read, written, calls))
            self.cost += sum(_ARB_COST + OPERATIONS[c.op].extra_cost for c in calls if c.varies)
        self._constants: dict[int, Floats] = {}  # by column, once they are computed
        self._outputs, self._width = [columns[value] for value in outputs], len(columns)

    @shielded
    def run(self, boxes: Array, *more: Array) -> Array:
        results = np.empty((len(boxes), len(self._outputs), 2))
        count = max(1, _TABLE_INTERVALS // self._width)
        for start in range(0, len(boxes), count):
            rows = slice(start, start + count)
            results[rows] = self._run([a[rows] if a.ndim == 3 else a for a in (boxes, *more)])
        return results

    def _run(self, inputs: Sequence[Floats]) -> Floats:
        table, filled = np.empty((len(inputs[0]), self._width, 2)), 0
        for part in inputs:
            table[:, filled : filled + part.shape[-2]] = part
            filled += part.shape[-2]
        if filled != self.tape.input_count:
            raise ValueError("the arrays do not fit the tape")
        for program, read, written, calls in self._stages:
            check_deadline()
            table[:, written] = program.run(table[:, read])
            for op, column, args, varies in calls:
                if varies:
                    table[:, column] = _through_arb(op, table[:, args])
                    continue
                if column not in self._constants:
                    self._constants[column] = _through_arb(op, table[:1, args])
                table[:, column] = self._constants[column]
        return table[:, self._outputs]
