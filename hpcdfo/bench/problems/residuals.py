"""The 22 residual functions behind the problems of Moré and Wild (2009).

The first 18 are from Moré, Garbow and Hillstrom (1981), with the measurements printed there, and the others
from CUTEr. Each takes x and the number of residuals, which only some of them leave open.
"""

import numpy as np


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(), dtype=float)


_BARD = _numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")
_KOWALIK_U = _numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
_KOWALIK_Y = _numbers(".1957 .1947 .1735 .16 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
_MEYER = _numbers("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872")
_OSBORNE1 = _numbers(
    """.844 .908 .932 .936 .925 .908 .881 .850 .818 .784 .751 .718 .685 .658 .628 .603 .580 .558 .538 .522
    .506 .490 .478 .467 .457 .448 .438 .431 .424 .420 .414 .411 .406"""
)
_OSBORNE2 = _numbers(
    """1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616 .606 .602 .626 .651
    .724 .649 .649 .694 .644 .624 .661 .612 .558 .533 .495 .500 .423 .395 .375 .372 .391 .396 .405 .428 .429
    .523 .562 .607 .653 .672 .708 .633 .668 .645 .632 .591 .559 .597 .625 .739 .710 .729 .720 .636 .581 .428
    .292 .162 .098 .054"""
)
_HEART_SUMS = _numbers("-.69 -.044 -1.57 -1.31 -2.65 2 -12.6 9.48")


def _counting(count: int) -> np.ndarray:
    return np.arange(1.0, count + 1)


def linear_full_rank(x: np.ndarray, m: int) -> np.ndarray:
    return np.concatenate([x, np.zeros(m - len(x))]) - 2 * x.sum() / m - 1


def linear_rank_one(x: np.ndarray, m: int) -> np.ndarray:
    return _counting(m) * (_counting(len(x)) @ x) - 1


def linear_rank_one_with_zeros(x: np.ndarray, m: int) -> np.ndarray:
    return np.append(np.arange(m - 1) * (_counting(len(x))[1:-1] @ x[1:-1]), 0.0) - 1


def rosenbrock(x: np.ndarray, m: int) -> np.ndarray:
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def helical_valley(x: np.ndarray, m: int) -> np.ndarray:
    if x[0]:
        turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + (0.5 if x[0] < 0 else 0.0)
    else:
        turn = 0.25 if x[1] else 0.0
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def powell_singular(x: np.ndarray, m: int) -> np.ndarray:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def freudenstein_roth(x: np.ndarray, m: int) -> np.ndarray:
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b])


def bard(x: np.ndarray, m: int) -> np.ndarray:
    u = _counting(15)
    return _BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def kowalik_osborne(x: np.ndarray, m: int) -> np.ndarray:
    u = _KOWALIK_U
    return _KOWALIK_Y - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])


def meyer(x: np.ndarray, m: int) -> np.ndarray:
    return x[0] * np.exp(x[1] / (45 + 5 * _counting(16) + x[2])) - _MEYER


def watson(x: np.ndarray, m: int) -> np.ndarray:
    powers = np.vander(_counting(29) / 29, len(x), increasing=True)
    slopes = powers[:, :-1] @ (_counting(len(x) - 1) * x[1:])
    return np.append(slopes - (powers @ x) ** 2 - 1, [x[0], x[1] - x[0] ** 2 - 1])


def box(x: np.ndarray, m: int) -> np.ndarray:
    t = _counting(m) / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def jennrich_sampson(x: np.ndarray, m: int) -> np.ndarray:
    i = _counting(m)
    return 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1])


def brown_dennis(x: np.ndarray, m: int) -> np.ndarray:
    t = _counting(m) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def chebyquad(x: np.ndarray, m: int) -> np.ndarray:
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, m).mean(axis=0)[1:]
    means[1::2] += 1 / (_counting(m)[1::2] ** 2 - 1)
    return means


def brown_almost_linear(x: np.ndarray, m: int) -> np.ndarray:
    return np.append(x[:-1] + x.sum() - (len(x) + 1), x.prod() - 1)


def osborne1(x: np.ndarray, m: int) -> np.ndarray:
    t = 10.0 * np.arange(33)
    return _OSBORNE1 - x[0] - x[1] * np.exp(-t * x[3]) - x[2] * np.exp(-t * x[4])


def osborne2(x: np.ndarray, m: int) -> np.ndarray:
    t = np.arange(65) / 10
    return _OSBORNE2 - x[0] * np.exp(-t * x[4]) - np.exp(-x[5:8] * (t[:, None] - x[8:]) ** 2) @ x[1:4]


def bdqrtic(x: np.ndarray, m: int) -> np.ndarray:
    s = x**2
    return np.concatenate([3 - 4 * x[:-4], s[:-4] + 2 * s[1:-3] + 3 * s[2:-2] + 4 * s[3:-1] + 5 * s[-1]])


def cube(x: np.ndarray, m: int) -> np.ndarray:
    return np.append(x[0] - 1, 10 * (x[1:] - x[:-1] ** 3))


def mancino(x: np.ndarray, m: int) -> np.ndarray:
    i = _counting(len(x))
    v = np.sqrt(x[:, None] ** 2 + i[:, None] / i)
    return 1400 * x + (i - 50) ** 3 + (v * (np.sin(np.log(v)) ** 5 + np.cos(np.log(v)) ** 5)).sum(axis=1)


def heart8(x: np.ndarray, m: int) -> np.ndarray:
    """The first four moments of two dipoles in the plane, written with complex numbers."""
    strengths, places = x[:2] + 1j * x[2:4], x[4:6] + 1j * x[6:]
    moments = strengths @ np.vander(places, 4, increasing=True)
    return np.column_stack([moments.real, moments.imag]).ravel() - _HEART_SUMS
