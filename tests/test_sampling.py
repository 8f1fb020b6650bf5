import math
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from flint import arb
from gmpy2 import mpq

import certopt as co
from certopt.blackbox.sampling import BudgetSpent, Sampler, calls_user_function
from certopt.core.budget import Budget, Options

POINTS = np.stack([np.linspace(0, 1, 41), np.linspace(2, 3, 41)], axis=1)


@calls_user_function
def sample(
    func,
    points=POINTS,
    noise=0,
    vectorized=None,
    accuracy=None,
    timeout=60,
    workers=1,
    executor=None,
):
    budget = Budget(Options(timeout=timeout, workers=workers, executor=executor))
    sampler = Sampler(func, "xy", budget, noise=noise, vectorized=vectorized)
    samples = sampler(points, accuracy=accuracy, may_stop=True)
    assert sampler.evaluations - len(points) in (0, 1)
    return samples


def on_arrays(x, y):
    return x * y


def on_scalars(x, y):
    return float(x) * y


def only_on_arrays(x, y):
    x[:] *= y
    return x


@pytest.mark.parametrize("func", [on_arrays, on_scalars, only_on_arrays])
@pytest.mark.parametrize("pool", [None, "workers", ThreadPoolExecutor, ProcessPoolExecutor])
def test_every_way_of_calling_gives_the_same_values(func, pool):
    if isinstance(pool, type):
        with pool(2) as executor:
            samples = sample(func, executor=executor)
    else:
        samples = sample(func, workers=3 if pool else 1)
    assert samples.values.tolist() == (np.linspace(0, 1, 41) * np.linspace(2, 3, 41)).tolist()


def test_a_function_that_mixes_its_points_is_called_point_by_point():
    samples = sample(lambda x, y: x + np.linalg.norm([x, y]))
    assert np.allclose(samples.values, POINTS[:, 0] + np.hypot(*POINTS.T))
    assert sample(lambda x, y: 3).values.tolist() == [3] * 41
    with pytest.raises(co.InputError, match="one value for each of 41"):
        sample(lambda x, y: 3.0, vectorized=True)


@pytest.mark.parametrize(
    "value, lo, hi",
    [
        (0.1, Fraction(0.1), Fraction(0.1)),
        (np.float32(0.5), 0.5, 0.5),
        (10**30 + 1, 10**30 + 1, 10**30 + 1),
        (Fraction(1, 3), Fraction(1, 3), Fraction(1, 3)),
        (co.Interval(1, 2), 1, 2),
        (arb(1, 0.5), 0.5, 1.5),
    ],
)
def test_values_become_enclosures_with_the_noise(value, lo, hi):
    samples = sample(lambda x, y: value, noise="0.001")
    below, above = map(mpq, samples.enclosures[0])
    lo, hi = mpq(lo) - mpq(1, 1000), mpq(hi) + mpq(1, 1000)
    assert lo - mpq(1, 10**8) < below <= lo and hi <= above < hi + mpq(1, 10**8)
    middle = mpq(samples.values[0])
    assert middle - samples.radius <= lo and hi <= middle + samples.radius


def test_exact_points_arrive_as_fractions_with_the_accuracy():
    points = np.array([[mpq(1, 3), mpq(2)]] * 2)
    samples = sample(lambda x, y, accuracy: x * y + Fraction(accuracy), points, accuracy=0.5)
    assert samples.enclosures.tolist() == [[mpq(2, 3), mpq(5, 3)]] * 2


@pytest.mark.parametrize(
    "bad", [math.nan, math.inf, None, "1", 1j, arb("nan"), co.Interval(0, math.inf), [1, 2]]
)
def test_a_bad_value_names_its_point(bad):
    with pytest.raises(co.InputError, match=r"x = 0\.5, y = 2\.5"):
        sample(lambda x, y: bad if x == 0.5 else 1.0)


def test_a_masked_value_is_no_value():
    with pytest.raises(co.InputError, match=r"x = 0\.0, y = 2\.0"):
        sample(lambda x, y: np.ma.log(x))


@pytest.mark.parametrize("error", [KeyError("mine"), TypeError("mine"), StopIteration()])
@pytest.mark.parametrize("workers", [1, 2])
def test_the_users_exception_arrives_unchanged(error, workers):
    def scalar(x, y):
        if x > 0.5:
            raise error
        return x

    with pytest.raises(type(error)) as caught:
        sample(scalar, workers=workers)
    assert caught.value is error


def test_the_exception_of_a_function_of_arrays_arrives_unchanged():
    def func(x, y):
        raise ValueError(f"mine, {len(x)}")

    with pytest.raises(ValueError, match="mine, 41"):
        sample(func)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_function_sees_the_users_errstate(workers):
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        sample(lambda x, y: np.log(x), workers=workers)


def test_a_dask_client_is_an_executor():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        samples = sample(lambda x, y: math.hypot(x, y), executor=client)
    assert np.allclose(samples.values, np.hypot(*POINTS.T))


def test_a_slow_batch_is_given_up():
    with pytest.raises(BudgetSpent, match="timeout"):
        sample(lambda x, y: time.sleep(0.02) or 1.0, vectorized=False, timeout=0.05)


def test_no_point_is_evaluated_twice():
    seen = []

    def func(x, y):
        seen.extend(zip(np.atleast_1d(x), np.atleast_1d(y)))
        return x - 0.625

    sampler = Sampler(func, "xy", Budget(Options()))
    sampler(POINTS)
    assert sampler.vectorized and sampler.evaluations == len(seen) == len(set(seen))


def _well(*point):
    return np.exp(-50 * np.linalg.norm(np.array(point) + 0.5) ** 2)


def test_function_that_reduces_over_an_array_gets_single_points():
    spline = co.blackbox.approximate(lambda x: x**2 - 0.004 * _well(x), (-1, 1), tol=1e-4)
    assert 0.246 in spline.band(-0.5)
    found = co.blackbox.local_minima(lambda x, y: x**2 + y**2 - _well(x, y), [(-1, 1)] * 2)
    assert len(found.minima) == 2
    assert "point by point" in co.blackbox.approximate(np.square, (-1, 1), tol=1e-3).assumption
