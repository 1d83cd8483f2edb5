"""Ordinary kriging with a Gaussian correlation (Belitz and Bewley 2012, section 3)."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

_NUGGET = 1e-8
_LOG_THETA_RANGE = (-4.0, 9.0)  # correlation lengths from 7 down to 0.01 of the unit box
_PULL = 0.1  # of each log θ towards their mean, lest few points declare a variable irrelevant


class Kriging:
    """Equations 4 and 9, for each column of `values`. The variance is that of the first."""

    def __init__(self, points: np.ndarray, values: np.ndarray, log_theta: np.ndarray) -> None:
        self._scales = np.exp(log_theta / 2)
        self._points = points * self._scales
        self.correlation = _correlation(self._points, self._points)
        self.factor = cholesky(
            self.correlation + _NUGGET * np.eye(len(points)), lower=True, check_finite=False
        )
        ones = cho_solve((self.factor, True), np.ones(len(points)), check_finite=False)
        self.mean = ones @ values / ones.sum()
        self.weights = cho_solve((self.factor, True), values - self.mean, check_finite=False)
        self.variance = max(float((values - self.mean)[:, 0] @ self.weights[:, 0]) / len(points), 1e-100)

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The predictions, a row a point, and their variance s²."""
        correlation = _correlation(points * self._scales, self._points)
        reduced = solve_triangular(self.factor, correlation.T, lower=True, check_finite=False)
        unexplained = np.maximum(1 - np.einsum("ij,ij->j", reduced, reduced), 1e-14)
        return self.mean + correlation @ self.weights, self.variance * unexplained


def misfit(log_theta: np.ndarray, points: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    """Equation 5, the negative log likelihood, and its gradient."""
    model = Kriging(points, values[:, None], log_theta)
    value = len(points) / 2 * np.log(model.variance) + np.log(np.diag(model.factor)).sum()
    lower = lapack.dpotri(model.factor, lower=1)[0]
    inverse = lower + np.tril(lower, -1).T
    sensitivity = (model.weights @ model.weights.T / model.variance - inverse) * model.correlation
    centred = points - points.mean(axis=0)
    # Half of Σᵢⱼ sensitivityᵢⱼ (xᵢ - xⱼ)², for each coordinate.
    spread = sensitivity.sum(axis=1) @ centred**2 - (centred * (sensitivity @ centred)).sum(axis=0)
    return float(value), np.exp(log_theta) * spread


def likeliest_log_theta(points: np.ndarray, values: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
    """A local maximum of the likelihood, from the best of the previous one and a few equal θ."""
    dimension = points.shape[1]

    def penalized(log_theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = misfit(log_theta, points, values)
        deviation = log_theta - log_theta.mean()
        return value + _PULL * float(deviation @ deviation), gradient + 2 * _PULL * deviation

    starts = [np.full(dimension, level - np.log(dimension)) for level in (1.5, 4.0, 6.5)]
    start = min(starts if previous is None else [previous, *starts], key=lambda guess: penalized(guess)[0])
    bounds = [_LOG_THETA_RANGE] * dimension
    options = {"maxfun": 20, "ftol": 1e-4}
    return minimize(penalized, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def _correlation(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(cdist(these, those, "sqeuclidean"), 100.0))  # denormal numbers are slow
