"""Tapes in doubles of which Arb computes some operations."""

import math
import random

import numpy as np
import pytest

from certopt.backends import _kernel
from certopt.backends.float64 import best_float64
from certopt.backends.stages import StagedProgram
from certopt.expr.graph import Graph
from certopt.expr.tape import compile_tape


def staged(tape, *foreign):
    return StagedProgram(tape, best_float64(), set(_kernel.OPCODES) - set(foreign))


@pytest.mark.parametrize("seed", range(40))
def test_stages_keep_the_meaning_of_a_tape(seed):
    """Both arithmetics compute these operations exactly, so the results are the same."""
    rng, graph = random.Random(seed), Graph()
    inputs = graph.new_inputs(3)
    nodes = [*inputs, graph.one, graph.one + 2]
    for _ in range(40):
        op = rng.choice(["add", "sub", "mul", "abs", "floor", "min", "max"])
        a, b = rng.choices(nodes, k=2)
        nodes.append(a.apply(op) if op in ("abs", "floor") else a.apply(op, b))
    tape = compile_tape(inputs, [*rng.choices(nodes, k=6), nodes[-1], inputs[0], graph.one])
    boxes = np.sort(np.random.default_rng(seed).integers(-9, 9, (30, 3, 2)) / 4)
    boxes[0, 0], boxes[1, 1], boxes[2] = math.nan, (-math.inf, math.inf), boxes[3]
    program, arrays = staged(tape, "abs", "floor", "min"), (boxes[:, :2], boxes[5, 2:])
    np.testing.assert_array_equal(program(*arrays), best_float64().load(tape)(*arrays))
    assert program(boxes[:0]).shape == (0, 9, 2)


def test_results_are_rounded_outward_past_the_range_of_doubles():
    graph = Graph()
    (x,) = graph.new_inputs(1)
    program = staged(compile_tape([x], [x.apply("exp"), (-x).apply("sinh")]), "exp", "sinh")
    large, small = program(np.array([[[800.0, 800.0]], [[-800.0, -800.0]]])).tolist()
    most = np.finfo(float).max
    assert large == [[most, math.inf], [-math.inf, -most]]
    assert small[0] == [0, 5e-324]
