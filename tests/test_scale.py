"""Many variables, the memory limit, Ctrl-C, and an installation without the kernel."""

import _thread
import subprocess
import sys
import threading

import pytest
from scale import REACH, VALLEY
from support import holds

import certopt as co
from certopt.engine import loop

MINIMA = {"Styblinski-Tang": "-783.3233140754", "Michalewicz": "-9.6601517156"}


@pytest.mark.parametrize("name", REACH)
def test_many_variables(name):
    f, box = REACH[name]
    if isinstance(f, list):
        found = co.roots(f, box, max_boxes=200_000)
        assert found.complete and len(found.isolated) == 1
    else:
        found = co.minimize(f, box, max_boxes=200_000)
        assert found.converged and len(found.regions) == 1
        assert holds(found.value, MINIMA[name]) if name in MINIMA else 0 in found.value


def test_search_that_cannot_finish_stops_at_the_memory_limit(monkeypatch):
    monkeypatch.setattr(loop, "MAX_FRONTIER_BYTES", 5_000_000)
    found = co.minimize(VALLEY, [(0, 2)] * 2, tol=1e-30)
    assert not found.converged and "memory" in found.reason
    assert 1 in found.value and found.value.width < 1e-9
    assert any((1, 1) in region for region in found.regions) and len(found.regions) < 100


def test_ctrl_c_reaches_the_caller():
    timer = threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        co.minimize(VALLEY, [(0, 2)] * 2, tol=1e-30)


WITHOUT_KERNEL = """
import sys
sys.modules["certopt.backends._kernel"] = None
import certopt as co
assert "3 - 3*log(3)" in co.minimize("exp(x) - 3*x", (0, 2)).value
assert len(co.roots(["x**2 + y**2 - 1", "y - sin(x)"], [(-2, 2)] * 2).isolated) == 2
assert co.prove("exp(x) >= 1 + x", (-1, 1)).answer
assert co.range_function("x**2 - 2", "x").excludes([[[0, 1]], [[1, 2]]]).tolist() == [True, False]
assert "pi" in co.geometry.pave("x**2 + y**2 <= 1", [(-2, 2)] * 2, tol=0.25).volume
"""


def test_without_the_kernel_it_works_and_says_so_once():
    done = subprocess.run([sys.executable, "-c", WITHOUT_KERNEL], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("without its C kernel") == 1


def test_jupyter_table_escapes_its_text():
    html = co.prove("x**2 < 2", (0, 2))._repr_html_() + co.solvable("x", (0, 1))._repr_html_()
    assert html.count("<table>") == 2 and "fails at" in html
    refuted = co.blackbox.supremum(lambda c: c < 1, attained=0, above=2)._repr_html_()
    assert "function&#x27;s" in refuted
