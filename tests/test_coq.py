"""Coq accepts the exported scripts. Outside CI only a few are compiled, if Coq is there."""

import re
import shutil
import subprocess

import pytest
from certificate_support import IN_CI, only_in_ci
from support import PROBLEMS

import certopt as co

needs_coq = pytest.mark.skipif(not IN_CI and not shutil.which("coqc"), reason="coqc is absent")
SQUARE = [(-2, 2), (-2, 2)]
NAMES = {"fun": ("0.1", "pi"), "Qed": (1, 2), "PI": (1, 2), "θ": (0, 1), "R": "1/3"}
EVERY_FUNCTION = (
    "tan(x) + tanh(x) + x**1.5 + atan(x) + cosh(x) - sinh(x) + min(x, 1/2) - max(x, 0.7) "
    "+ abs(x - 2) + sqrt(x)/(1 + x) + log(x)*exp(-x) + 9*(x - 0.6)**2 - 4*x"
)
RELATIVES = (
    "log1p(x) - expm1(x) + log2(x) - log10(x) + exp2(x) + hypot(x, 1) + asinh(x) - acosh(2 + x) "
    "+ atanh(x) + 30*(x - 0.6)**2"
)


def minimum(name, **options):
    p = PROBLEMS[name]
    return co.minimize, p["f"], p["box"], {"constraints": p["constraints"], **options}


QUICK = {
    "hjl02": minimum("hjl02"),
    "constrained": (co.prove, "x + y <= 1.5", SQUARE, {"assuming": "x**2 + y**2 <= 1"}),
    "names": (co.prove, "0.1 < sqrt(fun) + log(Qed)/PI + abs(θ - R) < 9", NAMES, {}),
}
SLOW = {
    "camel6": minimum("camel6"),
    "kepler0": minimum("kepler0"),
    "g06": minimum("g06", tol=1e-3),
    "many_digits": (co.maximize, "x*exp(-x)", (0, 2), {"tol": "1e-20"}),
    "no_solution": (co.solvable, ["x**2 + y**2 - 1", "x*y - 0.51"], SQUARE, {}),
    "partly_defined": (co.solvable, "sqrt(x) - x - 0.26", (-1, 2), {}),
    "solution": (co.solvable, "x**2 - 4", (0, 3), {}),
    "every_function": (co.minimize, EVERY_FUNCTION, ("0.1", 1), {"tol": 1e-4}),
    "relatives": (co.minimize, RELATIVES, ("0.1", "0.9"), {"tol": 1e-3}),
    "partly_acosh": (co.solvable, "acosh(x) + 1", (0, 2), {}),
    "stairs": (co.prove, "floor(x) + ceil(x) < 2*x + 1.5", (0, 2), {}),
    "square": (co.prove, "x*x + y*y >= 2*x*y", SQUARE, {}),
    "identity": (co.prove, "(x + 1)**2 == x**2 + 2*x + 1", (0, 1), {}),
    "apart": (co.prove, "cos(x) != x", (0, "0.7"), {}),
    "disc": (co.prove, "sqrt(1 - x**2 - y**2) < 1.1", SQUARE, {"assuming": "x**2 + y**2 <= 1"}),
    "half_line": (co.prove, "exp(x) + 1/(1 + x**2) > 0.3", (-1, "inf"), {}),
    "constant": (co.prove, "pi > 3", {}, {}),
    "counterexample": (co.prove, "sin(x) < 0.5", (0, 1), {}),
    "range": (co.enclose, "x*exp(-x)", (0, 5), {"tol": 1e-4}),
    "infeasible": (co.maximize, "x", (0, 1), {"constraints": "x**2 > 2"}),
}


def script_of(job, f, box, options):
    return job(f, box, certificate=True, **options).certificate.to_coq()


def compiled(script, folder):
    (folder / "proof.v").write_text(script)
    return subprocess.run(["coqc", "proof.v"], cwd=folder, capture_output=True, text=True)


@needs_coq
@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=only_in_ci) for n in SLOW)])
def test_coq_accepts(name, tmp_path):
    script = script_of(*(QUICK | SLOW)[name])
    assert not re.search(r"Admitted|admit|Axiom|Parameter|Hypothesis", script)
    done = compiled(script, tmp_path)
    assert done.returncode == 0, done.stderr


@needs_coq
def test_coq_rejects_a_bound_that_was_made_false(tmp_path):
    script = script_of(co.prove, "sin(x) + x/2 <= 17/11", (0, "1.1"), {})
    done = compiled(script.replace("17 / 11", "15 / 11"), tmp_path)
    assert "17 / 11" in script and "Numerical evaluation failed" in done.stderr


def theorems(script):
    found = re.findall(r"(?s)Theorem (\w+) :(.*?)\.\nProof", script)
    return {name: " ".join(text.split()) for name, text in found}


def test_the_theorems_state_the_claim_and_its_domain():
    script = script_of(co.prove, "log(PI) < PI*pi", {"PI": (1, "e")}, {"assuming": "PI != 2"})
    given = "forall v_PI : R, 1 <= v_PI <= exp 1 -> v_PI <> 2 -> "
    assert theorems(script) == {
        "domain_1": given + "v_PI > 0",
        "claim": given + "ln v_PI < v_PI * PI",
    }
    assert theorems(script_of(co.prove, "log1p(x) < acosh(x + 2)", (0, 1), {})) == {
        "domain_1": "forall x : R, 0 <= x <= 1 -> x - (-1) > 0",
        "domain_2": "forall x : R, 0 <= x <= 1 -> x + 2 - 1 >= 0",
        "claim": "forall x : R, 0 <= x <= 1 -> ln (1 + x) < ln (x + 2 + sqrt ((x + 2) ^ 2 - 1))",
    }
    assert set(theorems(script_of(*QUICK["hjl02"]))) == {"lower_bound", "attained"}


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ((co.prove, "asin(x) < 2", (0, 1), {}), "cannot state a claim with asin"),
        ((co.prove, "where(x < 0, 1, x) < 2", (0, 1), {}), "cannot state a claim with where"),
        ((co.prove, "ndtr(x) < 2", (0, 1), {}), "cannot state a claim with erf, erfc or ndtr"),
        ((co.prove, "gamma(x) < 2", (1, 2), {}), "cannot state a claim with gamma"),
        ((co.solvable, "sin(x)", (1, "pi"), {}), "needs an identity"),
        ((co.prove, "x**1.5 < 2", (0, 1), {}), "slack"),
        ((co.prove, "exp(x) >= 1 + x", (-1, 1), {}), "slack"),
        ((co.roots, "x - 1", (0, 2), {}), "list of roots"),
        ((co.solvable, "cos(x) - x", (0, 1), {}), "known only to exist"),
    ],
)
def test_what_cannot_be_exported_is_refused(case, words):
    with pytest.raises(co.InputError, match=words):
        script_of(*case)
