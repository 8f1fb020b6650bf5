"""What the ufuncs of scipy.special mean on single terms, by their names. SciPy is not imported."""

from functools import partial

from certopt.core.errors import brief
from certopt.expr.operations import OPERATIONS
from certopt.expr.terms import PI, Term, branch
from certopt.expr.tracing.numpy_rules import ONE, Rule, call, on_numbers
from certopt.expr.tracing.refusals import untraceable


def _bessel(name: str, op: str, order: Term, x: Term) -> Term:
    if order.variables:
        raise untraceable(f"scipy.special.{name}", f"its order {brief(order)} must be a constant")
    if name.endswith("n") and not (order._op == "constant" and order._detail.denominator == 1):
        raise untraceable(f"scipy.special.{name}", f"its order must be an integer, or write {op}")
    return call(op, order, x)


def _lambertw(x: Term, sheet: Term, _tolerance: Term) -> Term:
    if sheet._op != "constant" or sheet._detail != 0:
        raise untraceable("scipy.special.lambertw", "certopt has only the principal branch, k=0")
    return call("lambertw", x)


def _times_log(log: str, a: Term, b: Term) -> Term:
    return branch(a == 0, 0 * b, a * call(log, b))


def _erfcx(a: Term) -> Term:
    return call("exp", a**2) * call("erfc", a)


def _huber(delta: Term, r: Term) -> Term:
    # sqrt(delta) keeps out delta < 0, where SciPy gives infinity.
    inner = call("min", abs(r), delta)
    return inner * (abs(r) - inner / 2) + 0 * call("sqrt", delta)


_RULES: dict[str, Rule] = {
    **{entry.numpy: partial(call, name) for name, entry in OPERATIONS.items() if entry.numpy},
    **{f"{kind}v": partial(_bessel, f"{kind}v", f"{kind}v") for kind in "jyik"},
    **{f"{kind}n": partial(_bessel, f"{kind}n", f"{kind}v") for kind in "yk"},
    **{f"{kind}{n}": partial(call, f"{kind}v", n) for kind in "yik" for n in (0, 1)},
    "_lambertw": _lambertw,
    "exp10": lambda a: call("pow", 10, a),
    "expit": lambda a: 1 / (1 + call("exp", -a)),
    "log_expit": lambda a: -call("log1p", call("exp", -a)),
    "logit": lambda a: call("log", a) - call("log1p", -a),
    "xlogy": partial(_times_log, "log"),
    "xlog1py": partial(_times_log, "log1p"),
    "entr": lambda a: -_times_log("log", a, a),
    "exprel": lambda a: branch(a == 0, ONE, call("expm1", a) / a),
    "erfcx": _erfcx,
    "erfcinv": lambda a: call("erfinv", 1 - a),
    "ndtri": lambda a: call("sqrt", 2) * call("erfinv", 2 * a - 1),
    "log_ndtr": lambda a: call("log", call("ndtr", a)),
    "huber": _huber,
    "cosm1": lambda a: -2 * call("sin", a / 2) ** 2,
    "sindg": lambda a: call("sin", a * PI / 180),
    "cosdg": lambda a: call("cos", a * PI / 180),
}
SPECIAL = {name: on_numbers(rule) for name, rule in _RULES.items()}
