"""Tapes in doubles of which Arb computes some operations."""

import math
import pickle
import random

import numpy as np
import pytest
from support import load_formula

import certopt as co
from certopt.backends import _kernel, stages
from certopt.backends.float64 import best_float64
from certopt.backends.stages import StagedProgram
from certopt.engine import tuning
from certopt.expr.graph import Graph
from certopt.expr.tape import compile_tape
from certopt.problems.model import lowered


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


def test_constants_and_equal_rows_are_computed_once(monkeypatch):
    calls, evaluate = [], stages._ENDS.routine
    program = load_formula("gamma(1/3)*digamma(x)", "x", best_float64())
    monkeypatch.setattr(
        stages._ENDS, "routine", lambda op: lambda a: calls.append(op) or evaluate(op)(a)
    )
    for _ in range(2):
        found = program(np.array([[[1.0, 1.0]], [[2.0, 3.0]]] * 50))
    assert sorted(calls) == ["digamma"] * 4 + ["gamma"]
    assert found[98, 0] == pytest.approx([-np.euler_gamma * math.gamma(1 / 3)] * 2, rel=1e-14)


def test_costs_and_batches_count_the_calls_of_arb():
    formulas = ["sin(x) + pi", "gamma(1/3)*sin(x)", "gamma(x)", "j0(x)"]
    costs = [load_formula(f, "x", best_float64()).cost for f in formulas]
    assert max(costs[:2]) < 100 < 10_000 < costs[2] < costs[3]
    graphs = [lowered([co.parse(f)], "x")[0][0].graph for f in formulas]
    suited = [pickle.loads(pickle.dumps(best_float64().suited_to(graph))) for graph in graphs]
    assert [backend.least_batch for backend in suited] == [128, 128, 8, 8]
    assert co.minimize("gamma(x)", (1, 3)).work.boxes < 128


def test_the_time_runs_out_inside_a_batch():
    found = co.roots("yv(1000.3, x)", (0, 100_000), timeout=0.05)
    assert "timeout" in found.reason
    assert found.unresolved[-1]["x"].hi == 100_000


def test_workers_share_a_search_that_calls_arb(monkeypatch):
    monkeypatch.setattr(tuning, "SERIAL_SECONDS", 0)
    found = co.roots("sin(20*lambertw(x)*x)", (1, 12), workers=2)
    assert found.complete
    assert len(found.isolated) == 139
