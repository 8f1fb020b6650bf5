"""Straight-line programs, which any backend can run.

The tape of `x*y + 3` on inputs (x, y), where operand ~k is constant k:

    input  r0 <- 0
    input  r1 <- 1
    mul    r0 <- r0, r1
    add    r0 <- r0, ~0        constants [3], outputs [r0]
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from certopt.core.numbers import Exact
from certopt.expr.graph import Node

# The operation, its target register and three operands; unused operands are 0.
Instruction: TypeAlias = tuple[str, int, int, int, int]


@dataclass(frozen=True)
class Tape:
    """`constants` holds rationals, and None for pi. The operand of "input" is its position."""

    code: list[Instruction]
    constants: list[Exact | None]
    outputs: list[int]
    register_count: int
    input_count: int


def compile_tape(inputs: Sequence[Node], outputs: Sequence[Node]) -> Tape:
    """The tape that computes `outputs` from `inputs`.

    One backward pass drops dead nodes and allocates registers: a node takes a register at its
    last use and frees it where it is computed.
    """
    positions = {node: position for position, node in enumerate(inputs)}
    places: dict[Node, int] = {}
    constants: list[Exact | None] = []
    free: list[int] = []
    registers = 0

    def place(node: Node) -> int:
        nonlocal registers
        if node.value is not None or node.op == "pi":
            constants.append(node.value)
            found = -len(constants)
        elif free:
            found = free.pop()
        else:
            found, registers = registers, registers + 1
        places[node] = found
        return found

    results = [places[node] if node in places else place(node) for node in outputs]
    code: list[Instruction] = []
    nodes = outputs[0].graph.nodes if outputs else []
    for node in reversed(nodes):
        target = places.get(node, -1)
        if target < 0:
            continue
        free.append(target)
        if node.op == "input":
            code.append(("input", target, positions[node], 0, 0))
            continue
        args = node.args
        a = places[args[0]] if args[0] in places else place(args[0])
        b = c = 0
        if len(args) > 1:
            b = places[args[1]] if args[1] in places else place(args[1])
            if len(args) > 2:
                c = places[args[2]] if args[2] in places else place(args[2])
        code.append((node.op, target, a, b, c))
    code.reverse()
    return Tape(code, constants, results, registers, len(inputs))
