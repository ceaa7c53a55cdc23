"""Seeded families of local problems, each with one difficulty and a known answer."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog, rosen, rosen_der

Array = np.ndarray
Rng = np.random.Generator


class Member(NamedTuple):
    """`is_solved` judges a point by the exact function. `excused` is a word of a fair caution."""

    fun: Callable[[Array], Any]
    jac: Callable[[Array], Array]
    x0: Array
    is_solved: Callable[[Array], Any]
    bounds: Any = None
    excused: str | None = None


def _decades(rng: Rng, low: float, high: float, n: int | None = None) -> Any:
    return 10.0 ** rng.uniform(low, high, n)


def _rotation(rng: Rng, n: int) -> Array:
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def _smooth(rng: Rng) -> Member:
    """A curved valley or a convex well, whose least value is 0, at 1 in every variable."""
    n = int(rng.integers(2, 7))
    if n < 4:
        return Member(rosen, rosen_der, rng.uniform(0.2, 2, n), lambda x: rosen(x) < 1e-6)
    roots = _decades(rng, -0.5, 0.5, n)[:, None] * _rotation(rng, n)

    def fun(x: Array) -> float:
        return np.sum(np.hypot(1, roots @ (x - 1)) - 1)

    def jac(x: Array) -> Array:
        z = roots @ (x - 1)
        return z / np.hypot(1, z) @ roots

    return Member(fun, jac, rng.uniform(0.2, 3, n), lambda x: fun(x) < 1e-6)


def _disguised(plain: Member, rng: Rng, offset: Any = 0.0, size: Any = 1.0) -> Member:
    """The same problem in other units of x and f, and perhaps on a pedestal."""
    height, pedestal = _decades(rng, -12, 12), rng.choice([0, 1, -30])
    return Member(
        lambda x: height * (pedestal + plain.fun((x - offset) / size)),
        lambda x: height * plain.jac((x - offset) / size) / size,
        offset + size * plain.x0,
        lambda x: plain.is_solved((x - offset) / size),
        excused=plain.excused,
    )


def shifted(rng: Rng) -> Member:
    plain = _smooth(rng)
    n = plain.x0.size
    return _disguised(plain, rng, offset=rng.choice([-1, 0, 1], n) * _decades(rng, 2, 9, n))


def rescaled(rng: Rng) -> Member:
    plain = _smooth(rng)
    member = _disguised(plain, rng, size=_decades(rng, -10, 10, plain.x0.size))
    return member._replace(bounds=[(0, np.inf)] * plain.x0.size)


def tiny_start(rng: Rng) -> Member:
    plain = _smooth(rng)
    tiny = rng.random(plain.x0.size) < 0.6
    return _disguised(plain._replace(x0=np.where(tiny, _decades(rng, -30, -6), plain.x0)), rng)


def _bowl(rng: Rng, decades: float) -> Member:
    """|R (x - 1)|^2, where the singular values of R span so many decades."""
    n = int(rng.integers(2, 7))
    roots = np.logspace(0, decades, n)[:, None] * _rotation(rng, n)

    def fun(x: Array) -> float:
        return np.sum((roots @ (x - 1)) ** 2)

    return Member(
        fun, lambda x: 2 * (roots @ (x - 1)) @ roots, rng.uniform(-2, 0, n), lambda x: fun(x) < 1e-5
    )


def _with_errors(rng: Rng, level: float, spoil: Callable[[float, Array], float]) -> Member:
    plain = _bowl(rng, 0.5)
    noisy = plain._replace(
        fun=lambda x: spoil(2 + plain.fun(x), x),
        is_solved=lambda x: plain.fun(x) < 10 * level,
        excused="noisy",
    )
    height = _decades(rng, -6, 6)
    return noisy._replace(
        fun=lambda x: height * noisy.fun(x),
        jac=lambda x: height * plain.jac(x),
        bounds=[(-3, 4)] * plain.x0.size,
    )


def noisy(rng: Rng) -> Member:
    """Errors that differ from call to call."""
    level = _decades(rng, -8, -1.5)
    return _with_errors(rng, level, lambda f, _: f + level * rng.normal())


def jittery(rng: Rng) -> Member:
    """Errors that are a function of x."""
    level = _decades(rng, -8, -1.5)
    return _with_errors(rng, level, lambda f, x: f + level * (zlib.crc32(x.tobytes()) / 2**30 - 2))


def rounded(rng: Rng) -> Member:
    digits = int(rng.integers(3, 10))
    return _with_errors(rng, 10.0**-digits, lambda f, _: round(f, digits))


def hidden_by_noise(rng: Rng) -> Member:
    """One variable starts so far below its size that noise hides its slope."""
    size, level = np.array([_decades(rng, 3, 7), 1]), _decades(rng, -6, -3)
    return Member(
        lambda x: 1 + np.sum((x / size - 1) ** 2) + level * rng.normal(),
        lambda x: 2 * (x / size - 1) / size,
        rng.uniform(1, 3, 2),
        lambda x: np.sum((x / size - 1) ** 2) < 10 * level,
        [(0, 100 * size[0]), (0, 10)],
        "noisy",
    )


def ill_conditioned(rng: Rng) -> Member:
    return _disguised(_bowl(rng, rng.uniform(3, 5.5)), rng)


def _linear_fit(columns: Array, y: Array, least: float) -> Member:
    def fun(p: Array) -> float:
        return np.sum((columns @ p - y) ** 2)

    return Member(
        fun,
        lambda p: 2 * (columns @ p - y) @ columns,
        np.zeros(columns.shape[1]),
        lambda p: fun(p) < least * (1 + 1e-5),
    )


def calendar(rng: Rng) -> Member:
    """A line or a parabola, fitted over abscissae that are far from zero."""
    t, degree = np.arange(30.0), int(rng.integers(1, 3))
    y = np.polyval(rng.normal(size=degree + 1), t / 15 - 1) + 0.1 * rng.normal(size=t.size)
    origin = _decades(rng, 2.5, 3.5) if degree == 2 else _decades(rng, 3, 6)
    least = np.polyfit(t, y, degree, full=True)[1][0]
    return _linear_fit(np.vander(origin + t, degree + 1), y, least)


def power_law(rng: Rng) -> Member:
    """A fit of a t^b, where a lies many decades below its start."""
    t, b = np.logspace(0, 2, 30) * _decades(rng, 1, 5), rng.uniform(1.5, 3)
    y = 100 * (t / t[-1]) ** b + rng.normal(size=t.size)

    def fun(p: Array) -> float:
        return np.sum((p[0] * t ** p[1] - y) ** 2)

    def jac(p: Array) -> Array:
        return 2 * (p[0] * t ** p[1] - y) * t ** p[1] @ np.c_[np.ones(t.size), p[0] * np.log(t)]

    powers = t ** np.linspace(b - 0.3, b + 0.3, 601)[:, None]
    least = np.min(y @ y - (powers @ y) ** 2 / np.sum(powers**2, axis=1))
    return Member(fun, jac, np.ones(2), lambda p: fun(p) < 1.001 * least, [(0, np.inf), (0, 5)])


def saddle(rng: Rng) -> Member:
    """The start lies on a plane of symmetry, across which f curves down."""
    n = int(rng.choice([2, 3, 5, 8, 16]))
    stiffness = np.append(_decades(rng, 0, 3, n - 1), -1)
    last = np.arange(n) == n - 1

    def fun(x: Array) -> float:
        return 0.5 * stiffness @ x**2 + 0.25 * x[-1] ** 4 + 0.25

    start = rng.uniform(0.5, 2, n) * ~last
    plain = Member(fun, lambda x: stiffness * x + last * x**3, start, lambda x: fun(x) < 1e-6)
    return _disguised(plain, rng)


def inflection(rng: Rng) -> Member:
    """A cube in one variable, on which the descent comes to rest unless it looks beyond."""
    n, centre = int(rng.integers(2, 5)), rng.choice([0, rng.uniform(-0.3, 0.3)])
    weights, pedestal = _decades(rng, -1, 1, n - 1), rng.choice([0, 1])
    return Member(
        lambda x: pedestal + (x[0] - centre) ** 3 + weights @ x[1:] ** 2,
        lambda x: np.append(3 * (x[0] - centre) ** 2, 2 * weights * x[1:]),
        rng.uniform(0.4, 2, n),
        lambda x: x[0] == -1,
        [(-1, 2)] * n,
    )


def plateau(rng: Rng) -> Member:
    """A rate starts so high that its exponential has vanished."""
    t, truth = np.linspace(1, 10, 20), np.array([rng.uniform(0.2, 1), rng.normal()])

    def misfit(p: Array) -> Array:
        return np.exp(-p[0] * t) + p[1] - np.exp(-truth[0] * t) - truth[1]

    return Member(
        lambda p: np.sum(misfit(p) ** 2),
        lambda p: 2 * misfit(p) @ np.c_[-t * np.exp(-p[0] * t), np.ones(t.size)],
        np.array([_decades(rng, 1.3, 2.5), 0]),
        lambda p: np.abs(p - truth).max() < 1e-3,
        [(0, 1e3), (-5, 5)],
    )


def flat_bottom(rng: Rng) -> Member:
    n, power = int(rng.integers(2, 6)), rng.choice([4, 6])
    plain = Member(
        lambda x: np.sum((x - 0.3) ** power),
        lambda x: power * (x - 0.3) ** (power - 1),
        rng.uniform(-2, 2, n),
        lambda x: np.sum((x - 0.3) ** power) < 1e-9,
    )
    return _disguised(plain, rng)


def narrow_peak(rng: Rng) -> Member:
    """A fit of a peak that is far narrower than its distance from zero."""
    centre = _decades(rng, 2, 9)
    width = centre * _decades(rng, -6.5, -3)
    t = centre + width * np.linspace(-5, 5, 60)
    truth = np.array([1, centre + rng.uniform(-0.7, 0.7) * width, width, 0.1])

    def peak(p: Array) -> Array:
        return p[0] / (1 + ((t - p[1]) / p[2]) ** 2) + p[3]

    def jac(p: Array) -> Array:
        u = (t - p[1]) / p[2]
        slope = 2 * p[0] * u / (1 + u * u) ** 2 / p[2]
        return 2 * (peak(p) - y) @ np.c_[1 / (1 + u * u), slope, slope * u, np.ones(t.size)]

    y, start = peak(truth), np.array([2, centre, rng.uniform(1.5, 3) * width, 0])
    return Member(
        lambda p: np.sum((peak(p) - y) ** 2), jac, start, lambda p: np.ptp(peak(p) - y) < 1e-3
    )


def kinked(rng: Rng) -> Member:
    """A fit by least absolute deviations, whose answer a linear program gives."""
    n, m = int(rng.integers(1, 4)), 15
    columns, y = rng.normal(size=(m, n)), rng.normal(size=m)
    least = -linprog(-y, A_eq=columns.T, b_eq=np.zeros(n), bounds=(-1, 1)).fun
    plain = Member(
        lambda p: np.abs(columns @ p - y).sum(),
        lambda p: np.sign(columns @ p - y) @ columns,
        rng.uniform(1, 2, n),
        lambda p: np.abs(columns @ p - y).sum() < least * (1 + 1e-5),
        excused="not smooth",
    )
    return _disguised(plain, rng, size=_decades(rng, -3, 3, n))


def rounded_corner(rng: Rng) -> Member:
    """A robust loss, which is smooth, but only just."""
    n, width = int(rng.integers(1, 4)), _decades(rng, -7, -4)
    centre = rng.uniform(0.5, 2, n)
    plain = Member(
        lambda x: np.hypot(width, x - centre).sum(),
        lambda x: (x - centre) / np.hypot(width, x - centre),
        rng.uniform(2, 4, n),
        lambda x: np.abs(x - centre).max() < 0.1 * width,
    )
    return _disguised(plain, rng)


def level_floor(rng: Rng) -> Member:
    """A penalty that is zero throughout a box."""
    n, edge = int(rng.integers(1, 5)), rng.uniform(0.5, 2)
    plain = Member(
        lambda x: np.sum(np.maximum(np.abs(x) - edge, 0) ** 2),
        lambda x: 2 * np.maximum(np.abs(x) - edge, 0) * np.sign(x),
        rng.uniform(2.5, 4, n),
        lambda x: np.abs(x).max() < edge + 1e-5,
    )
    return _disguised(plain, rng)


def gentle_rise(rng: Rng) -> Member:
    """The answer is on a bound, from which f rises only over a long distance."""
    size, power = _decades(rng, 3, 6), int(rng.integers(1, 3))
    return Member(
        lambda x: 1 + (x[0] / size) ** power + (x[1] - 1) ** 2,
        lambda x: np.array([power * (x[0] / size) ** (power - 1) / size, 2 * (x[1] - 1)]),
        np.array([0, rng.uniform(-3, 0)]),
        lambda x: (x[0] / size) ** power + (x[1] - 1) ** 2 < 1e-9,
        [(0, 10 * size), (-5, 5)],
    )


def failing_bounds(rng: Rng) -> Member:
    """An entropy, which is NaN on the bounds, and has its minimum very near some of them."""
    cost = np.append(1, rng.uniform(1, 25, rng.integers(1, 5)))

    def fun(x: Array) -> float:
        return x @ (np.log(x) + cost)

    return Member(
        fun,
        lambda x: np.log(x) + 1 + cost,
        rng.uniform(0.5, 2, cost.size),
        lambda x: fun(x) < -np.exp(-1 - cost).sum() * (1 - 1e-6),
        [(0, 10)] * cost.size,
    )


def rippled(rng: Rng) -> Member:
    """Ripples that are far finer than the box, and than their distance from zero."""
    n = int(rng.integers(2, 4))
    centre, waves = rng.normal(size=n) * _decades(rng, 2, 4), rng.normal(size=(5, n))
    waves *= _decades(rng, 1, 5, 5)[:, None]

    def jac(x: Array) -> Array:
        return 0.5 * (x - centre) + np.cos(waves @ (x - centre)) @ waves

    return Member(
        lambda x: 0.25 * np.sum((x - centre) ** 2) + np.sin(waves @ (x - centre)).sum(),
        jac,
        centre + rng.uniform(-300, 300, n),
        lambda x: np.abs(jac(x)).max() < 1e-3 * np.abs(waves).max(),
        np.c_[centre - 1000, centre + 1000],
    )


def inexact_gradient(rng: Rng) -> Member:
    """A gradient with the small errors that an integrator or a user's own differences leave."""
    plain, error = _smooth(rng), _decades(rng, -9, -5)
    bias = error * rng.normal(size=plain.x0.size)
    return _disguised(plain._replace(jac=lambda x: plain.jac(x) * (1 + 10 * bias) + bias), rng)


def wrong_gradient(rng: Rng) -> Member:
    """A slip in one entry, or in all."""
    plain = _smooth(rng)
    one = np.arange(plain.x0.size) == rng.integers(plain.x0.size)
    slips = (
        lambda g: -g,
        lambda g: g[::-1],
        lambda g: np.where(one, -g, g),
        lambda g: np.where(one, 0, g),
        lambda g: np.where(one, 3 * g, g),
        lambda g: g + 0.5 * one,
    )
    slip = slips[rng.integers(len(slips))]
    wrong = plain._replace(jac=lambda x: slip(plain.jac(x)), excused="gradient seems wrong")
    return _disguised(wrong, rng)


ABOUT_GRADIENTS = inexact_gradient, wrong_gradient  # these are not run without one
FAMILIES = (
    shifted,
    rescaled,
    tiny_start,
    noisy,
    jittery,
    rounded,
    hidden_by_noise,
    ill_conditioned,
    calendar,
    power_law,
    saddle,
    inflection,
    plateau,
    flat_bottom,
    narrow_peak,
    kinked,
    rounded_corner,
    level_floor,
    gentle_rise,
    failing_bounds,
    rippled,
    *ABOUT_GRADIENTS,
)
