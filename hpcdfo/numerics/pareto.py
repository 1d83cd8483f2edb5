"""Non-dominated sorting and hypervolume for two objectives, both minimized."""

from bisect import bisect_right

import numpy as np


def pareto_order(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The indices front by front, and by `first` within a front, in O(N log N)."""
    order = np.lexsort((second, first))
    lows: list[float] = []  # the least `second` of each front so far, ascending
    fronts = []
    for value in second[order].tolist():
        front = bisect_right(lows, value)
        lows[front : front + 1] = (value,)
        fronts.append(front)
    return order[np.argsort(fronts, kind="stable")]


def pareto_front(points: np.ndarray) -> np.ndarray:
    """The rows that no other dominates, by their first column."""
    ordered = points[np.lexsort(points.T[::-1])]
    lows = np.minimum.accumulate(ordered[:, 1])
    return ordered[np.append(True, lows[1:] < lows[:-1])]


def hypervolume_gain(front: np.ndarray, point: np.ndarray) -> float:
    """The area that `point` adds to a `pareto_front`, as in figure 4.4 of Krityakierne (2014).

    It is relative to the box from the front's best values to the worst of the front and the point.
    """
    if (front <= point).all(axis=1).any():
        return 0.0
    worst = np.maximum(front.max(axis=0), point)
    box = float((worst - front.min(axis=0)).prod())
    if not box:
        return np.inf
    edges = np.maximum(np.concatenate([point[:1], front[:, 0], worst[:1]]), point[0])
    heights = np.maximum(np.append(worst[1], front[:, 1]) - point[1], 0)
    return float(np.diff(edges) @ heights) / box
