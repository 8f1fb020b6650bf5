"""Ordinary NumPy and SciPy code. Each line is a function of x, y and z, which lie in (-1, 1)."""

import re

import numpy as np
import scipy.linalg
from scipy import special, stats

A = np.array([[2.0, -1.0, 0.5], [0.25, 3.0, 1.0], [1.0, 0.0, -4.0]])
T = np.linspace(0.0, 1.0, 5)
DATA = np.array([0.3, 0.9, 1.4, 1.1, 2.5])

# Written out in each line, so that they are arrays of objects made by the function itself.
SHORTHAND = {
    "V": "np.array([x, y, z])",
    "W": "np.array([x, 0.5, -0.25, y])",
    "P": "np.array([x + 2, 1.5, 3])",
    "M": "np.array([[x, 1.0, y], [0, z, 2], [y, -1, x * z]])",
    "C": "np.array([x + 1j * y, 2j, z])",
    "H": "np.array([[x + 3, 1j * y], [2 - 1j, z * 1j]])",
}

UNARY = """sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp exp2 expm1 log1p cbrt
abs fabs sign square negative positive reciprocal floor ceil trunc rint fix round deg2rad rad2deg
radians degrees sinc conj real imag angle signbit i0 logical_not cumsum cumprod diff sort flip sum
prod min max amin amax ptp mean var std median average any all count_nonzero gradient diag
"""
BINARY = """add subtract multiply divide maximum minimum fmax fmin hypot arctan2 copysign heaviside
logaddexp logaddexp2 mod fmod floor_divide less less_equal greater greater_equal equal not_equal
logical_and logical_or logical_xor dot vdot inner outer kron convolve correlate vecdot append
isclose cov
"""
SPECIAL = """erf erfc erfinv ndtr gamma gammaln digamma psi j0 j1 i0 i1 log1p expm1 exp2 exp10 cbrt
expit log_expit logsumexp softmax log_softmax exprel erfcx log_ndtr cosm1 sindg cosdg
"""

LINES = [f"np.{name}(W)" for name in UNARY.split()]
LINES += [f"np.{name}(P)" for name in ("sqrt", "log", "log2", "log10", "arccosh")]
LINES += [f"np.{name}(W, np.array([0.7, z, y, -2]))" for name in BINARY.split()]
LINES += [f"special.{name}(W)" for name in SPECIAL.split()]
LINES += [f"special.{name}(P)" for name in ("y0", "y1", "k0", "k1", "entr")]
LINES += [f"special.{name}(2, P)" for name in ("jv", "jn", "yv", "yn", "iv", "kv", "kn")]
LINES += [f"special.{name}(P / 4)" for name in ("logit", "ndtri", "erfcinv")]
LINES += """
np.cos(np.array([x, 1.0]))
np.sin([x, 1, y])
np.power(P, y)
np.float_power(P, W[:3])
W ** np.arange(4)
np.divmod(W, 0.3)
np.modf(5 * W)
np.ldexp(x, 3)
np.round(7 * W, 1)
np.copysign(x, -0.0)
np.maximum(W, 0)
np.maximum(x, [0, 0.5])
np.minimum(np.inf, W)
np.max([x, y, 0.2])
np.min((x, y))
np.max(M, axis=0)
np.min(M, axis=-1, keepdims=True)
np.max(M, axis=(0, 1))
np.max(W, initial=0.6)
np.max(W, where=W < 0.4, initial=-1)
M.max(axis=1)
W.min()
W.clip(0, 0.4)
W.clip(min=0)
np.clip(W, -0.2, y + 1)
np.clip(0.3, x, x + 1)
np.clip(W, 0, np.inf)
np.clip(x, None, 0.1)
np.where(W > 0, W, 0.1 * W)
np.where((W > 0) & (W < 0.6), 1, z)
np.where(~(W > 0) | (z < 0), W, -1)
np.where((W > 0) ^ (z > 0), W, 2)
np.where(np.logical_and(x > 0, y > 0), x, y)
np.where(~(x > 0), x, y)
np.where((x > 0) & True, x, y)
np.where(T > 0.4, x, y)
np.where(x > -2, x, np.nan)
np.where(W < np.inf, W, 0)
np.where(np.all(V > -0.5), x, y)
np.where((M > 0).any(axis=0), x, y)
np.select([x < -0.3, x < 0.3], [y, z], default=2)
np.select([W < 0, W > 0.4], [W**2, W])
np.piecewise(x, [x < 0, x > -0.5], [lambda t: -t, lambda t: t * t])
np.piecewise(W, [W < 0], [-1, 2])
(x > 0) * y
y * (x > 0) + 1 - (z < 0)
(x > 0) * (y > 0) * z
(W > 0) * W
np.sum(W > 0)
np.mean(W > 0)
(W > 0).astype(float)
(W > 0).astype(int) + (W < 0.3).astype(int)
W.astype(bool) * x
sum(t > 0 for t in V)
np.heaviside(x, 0.5)
np.logical_and(np.ones(3), V) * z
np.divide(1, W, out=np.zeros(4), where=W > 0)
np.add.reduce(M, axis=1)
np.multiply.reduce(W)
np.maximum.reduce([x, y, z])
np.minimum.reduce([V, -V, np.zeros(3)])
np.hypot.reduce(W)
np.logaddexp.reduce(W)
np.logical_or.reduce(M > 0.5)
np.maximum.accumulate(W)
np.add.accumulate(M, axis=1)
np.add.reduceat(W, [0, 2])
np.subtract.outer(V, T)
np.minimum.outer(W, V)
np.sum(M, axis=0, keepdims=True)
np.sum(W, where=W > 0)
np.linalg.norm(V)
np.linalg.norm([x, y, 1])
np.linalg.norm(W, 1)
np.linalg.norm(W, np.inf)
np.linalg.norm(W, -np.inf)
np.linalg.norm(W, 3)
np.linalg.norm(W, ord=1.5)
np.linalg.norm(W, 0)
np.linalg.norm(M)
np.linalg.norm(M, 'fro')
np.linalg.norm(M, 1)
np.linalg.norm(M, np.inf)
np.linalg.norm(M, -1, axis=(1, 0), keepdims=True)
np.linalg.norm(M, axis=1)
np.linalg.norm(M - V, ord=1, axis=0, keepdims=True)
np.linalg.vector_norm(M, ord=4)
np.linalg.matrix_norm(M)
V / np.linalg.norm(V)
np.linalg.det(M)
np.linalg.det([[x, y], [1, z]])
np.linalg.det(np.stack([M, A]))
np.linalg.det(np.kron(M, [[1, 2], [x, 4]]))
np.linalg.inv(M)
np.linalg.inv([[x]])
np.linalg.inv(A) @ V
np.linalg.solve(M, [1, 2, z])
np.linalg.solve(M, A)
np.linalg.solve(A, V)
np.linalg.solve(np.eye(20)[::-1] + np.eye(20, k=1) / 3, x * np.arange(20))
np.linalg.matrix_power(M, 5)
np.linalg.matrix_power(M, -2)
np.linalg.matrix_power(M, 0)
np.linalg.multi_dot([M, A, V])
scipy.linalg.det(M)
scipy.linalg.inv(M)
scipy.linalg.solve(M, V)
scipy.linalg.norm(W, 1)
np.cross(V, [0, 0, 1])
np.cross([1.0, 0, 2], [x, y, 1])
np.linalg.cross(V, A[0])
V @ A @ V
A.dot(V)
V.dot(V)
M.T @ M
np.matmul(M, A)
np.tensordot(M, A)
np.einsum('ij,j->i', M, V)
np.einsum('ii', M)
np.einsum('i,ij,j', V, A, V)
np.trace(M)
M.trace()
np.triu(M)
np.diag([x, 1.0])
np.block([[M, np.zeros((3, 1))], [V, 1]])
np.hstack([V, 1.0])
np.vstack([V, A]).max(0)
np.concatenate([V, T]).min()
np.stack([x, 1.0]).max()
np.column_stack([T, T * x])
np.sin(np.r_[x, 1.0, V])
np.roll(V, 1) * np.tile(z, 3)
np.full(3, x).max()
np.full((2, 2), y) + np.ones_like(x)
np.zeros_like(V) + x
np.asarray([x, y], dtype=float).max()
np.array([x, 1], float) ** 2
np.atleast_1d(x).max()
np.asarray(x) * 2
V.astype(float)
M.reshape(-1)[::2].mean()
np.linspace(x, y, 4)
np.linspace(0, V, 3, endpoint=False)
np.meshgrid(V, T)[0]
np.mean(M, axis=0)
M.var(axis=1, ddof=1)
W.std()
np.std([x, y, 1], ddof=1)
np.average(V, weights=[1, 2, 3])
np.average(M, axis=0, weights=P)
np.median(M, axis=1)
np.sort(M, axis=0)
np.cov(M)
np.corrcoef(M)
np.clip(V, 0, 0.5, out=np.zeros(3))
x * (T[1] > 0) + y * (2 > 1)
np.trapezoid(np.exp(x * T), T)
np.polyval([1, -2, 0.5], W)
np.polyval(V, T)
np.polyval(np.polyder([x, y, z, 1]), 0.3)
np.poly1d([1, 2, 3])(x)
np.polynomial.Polynomial([1, 2, 3])(x)
np.polynomial.polynomial.polyval(x, [1, 2, 3])
np.polynomial.chebyshev.chebval(T, [x, y, z])
np.interp(x, T, DATA)
np.interp(W, [-0.5, 0, 0.4], [1, 3, 2], left=-1, right=y)
np.interp(T, [0.1, 0.5, 0.9], V)
np.interp(x, [0.1, 0.5, 0.9], V)
np.sum((DATA - x * np.exp(-y * T) - z) ** 2)
np.abs(DATA - (x + y * T)).max()
np.sqrt(np.mean(np.square(DATA - np.polyval([x, y], T))))
-np.sum(np.log(special.expit(x * DATA + y)))
np.apply_along_axis(np.max, 0, M)
np.vectorize(lambda t: t * t + 1)(V)
np.frompyfunc(lambda s, t: s * t, 2, 1)(V, y)
round(3 * x) + 2 % (y + 2) + 5 // (z + 2)
special.xlogy(W, y + 2)
special.xlogy(0, x)
stats.norm.pdf(T, x, y + 1)
stats.norm.pdf(x)
stats.norm.logpdf(T, x, y + 1)
stats.norm.logpdf(x)
stats.norm.cdf(T, x, y + 1)
stats.norm.cdf(x)
stats.norm.logcdf(T, x, y + 1)
stats.norm.logcdf(x)
stats.norm.sf(T, x, y + 1)
stats.norm.sf(x)
stats.norm.ppf(P / 4, scale=z + 1)
stats.norm(1, 2).cdf(0.5) * x
special.xlog1py(x, y)
special.huber(0.3, W)
special.jv(0.5, x + 1)
special.lambertw(x + 1).real
np.real(special.lambertw(P))
special.logsumexp([x, y, 0])
special.logsumexp(M, axis=1, keepdims=True)
special.logsumexp(V, b=[1, 0, 2])
special.softmax(M, axis=0)
np.sum([T[1] > 0, T[2] > 0, x])
np.cumsum([np.True_, np.True_, x])
np.dot([np.True_, np.True_, x], [np.True_, np.True_, y])
np.prod([np.int64(2**40), np.int64(2**40), x]) / 2.0**80
np.linalg.norm([np.int8(100), x])
sum(np.array([np.uint8(200), np.uint8(100), x]))
(sum(np.array([np.float32(1), np.float32(2**-30), x])[:2]) - 1) * 2**30 * y
~np.array([x > 0, True]) * np.array([x, y])
(~np.array([x > 0, True])[1]) * y
np.hypot.reduce(np.array([x]))
np.var([x, y, z], None, None, None, 1)
""".strip().splitlines()

COMPLEX_LINES = """
np.abs(C)
np.real(C)
np.imag(C)
C.real + 2 * C.imag
np.angle(C)
np.angle(C, deg=True)
np.conj(C).imag
C.conj().imag
np.linalg.norm(C)
np.linalg.norm([x, 1j])
np.linalg.norm(C, 1)
np.linalg.norm(C, np.inf)
np.linalg.norm(H)
np.linalg.norm(H, axis=0)
np.abs(np.linalg.det(H))
np.linalg.inv(H).imag
np.linalg.solve(H, [1, 1j]).real
np.abs(np.linalg.solve(1j * x * np.eye(3) - A, [1, 0, 0]))
np.abs(np.linalg.solve([[1j, 2], [3, 4]], [x, y]))
np.abs(np.polyval([1, 2], 1j * x) / np.polyval([1, 0.2, 1], 1j * x))
np.polyval(C, y).imag
np.dot(C, C).imag
np.vdot(C, C + 1).imag
np.vecdot(C, C + 1).imag
np.correlate(C, C + 1, 'full').imag
np.var(C)
C.std()
np.cov(H).imag
np.exp(1j * W).sum().real
np.square(C).imag
np.abs(np.sqrt(np.r_[x, 1j * y]))
np.abs(np.log([x, 1j * y]))
(A @ [x, 1j * y, z]).imag
np.sqrt(np.array([x, 1j * y])[0]).imag
np.abs(np.sqrt(np.stack([x, 1j * y])))
np.abs(np.log(V.astype(complex)))
np.sqrt(np.array([x, -1], dtype=complex)).imag
np.abs(np.array([x, 1], dtype=complex) + 1j)
np.abs(np.sqrt(x, dtype=complex))
np.abs(np.log(V, dtype=complex))
np.abs(np.power(x, 0.5, dtype=complex))
np.abs(np.sqrt(np.sum(V, dtype=complex)))
np.abs(np.sqrt(np.mean(V, dtype=complex)))
np.abs(np.sqrt(np.full_like(C, x)))
np.abs(np.sqrt(np.zeros_like(C) + x))
np.abs(np.sqrt(np.where(T[1] > 0, x, 1j)))
np.abs(np.sqrt(np.where(T < 2, x, 1j)))
np.abs(C, dtype=float)
x if np.iscomplexobj(C) else y
x if np.isrealobj(x + 1j) or not np.isrealobj(V) else y
""".strip().splitlines()


def function_of(line):
    source = line
    for letter, text in SHORTHAND.items():
        source = re.sub(rf"(?<![\w.']){letter}\b", text, source)
    names = {
        "np": np,
        "scipy": scipy,
        "special": special,
        "stats": stats,
        "A": A,
        "T": T,
        "DATA": DATA,
    }
    return eval(f"lambda x, y, z: {source}", names)
