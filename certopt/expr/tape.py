"""Straight-line programs, which any backend can run.

The tape of `x*y + 3` on inputs (x, y), where operand ~k is constant k:

    input  r0 <- 0
    input  r1 <- 1
    mul    r0 <- r0, r1
    add    r0 <- r0, ~0        constants [3], outputs [r0]
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from gmpy2 import mpq

from certopt.core.clock import check_deadline
from certopt.expr.graph import Node

# The operation, its target register and three operands; unused operands are 0.
Instruction: TypeAlias = tuple[str, int, int, int, int]


@dataclass(frozen=True)
class Tape:
    """`constants` holds rationals, and None for pi. The operand of "input" is its position."""

    code: list[Instruction]
    constants: list[mpq | None]
    outputs: list[int]
    register_count: int
    input_count: int


def compile_tape(inputs: Sequence[Node], outputs: Sequence[Node]) -> Tape:
    """The tape that computes `outputs` from `inputs`.

    One backward pass drops dead nodes and allocates registers: a node takes a register at its
    last use and frees it where it is computed.
    """
    positions = {node: position for position, node in enumerate(inputs)}
    constants: list[mpq | None] = []
    free: list[int] = []
    unused = itertools.count()
    nodes = outputs[0].graph.nodes[: 1 + max(node.index for node in outputs)] if outputs else []
    places: list[Any] = [None] * len(nodes)

    def place(node: Node) -> int:
        if node.args or node.inputs:
            found = free.pop() if free else next(unused)
        else:
            constants.append(node.value)
            found = -len(constants)
        places[node.index] = found
        return found

    results = [
        place(node) if places[node.index] is None else places[node.index] for node in outputs
    ]
    code: list[Instruction] = []
    for node in reversed(nodes):
        target = places[node.index]
        if target is None or target < 0:
            continue
        if not len(code) & 4095:
            check_deadline()
        free.append(target)
        args = node.args
        if not args:
            code.append(("input", target, positions[node], 0, 0))
            continue
        b = c = 0
        if (a := places[args[0].index]) is None:
            a = place(args[0])
        if len(args) > 1:
            if (b := places[args[1].index]) is None:
                b = place(args[1])
            if len(args) > 2 and (c := places[args[2].index]) is None:
                c = place(args[2])
        code.append((node.op, target, a, b, c))
    code.reverse()
    return Tape(code, constants, results, next(unused), len(inputs))
