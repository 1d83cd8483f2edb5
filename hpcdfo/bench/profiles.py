"""Data and performance profiles (Moré and Wild 2009), and α-speedup (Krityakierne 2014, section 3.5.3)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hpcdfo.bench.trace import Trace

Costs = dict[str, np.ndarray]  # for each solver, the evaluations it needed in each case; infinite if unsolved


def costs_to_solve(
    traces: Mapping[str, Sequence[Trace]],
    starts: Sequence[float],
    tolerance: float,
    lows: Sequence[float | None] | None = None,
) -> Costs:
    """A case is solved at f <= low + tolerance (start - low).

    Each solver has a trace for each case. A case's low is the least value that any solver found, or the one
    in `lows` if that is less.
    """
    levels = []
    for case, start in enumerate(starts):
        known = None if lows is None else lows[case]
        low = min(math.inf if known is None else known, *(runs[case].best() for runs in traces.values()))
        levels.append(low + tolerance * max(start - low, 0.0) if math.isfinite(low) else -math.inf)
    return {
        solver: np.array([trace.evaluations_to(level) for trace, level in zip(runs, levels, strict=True)])
        for solver, runs in traces.items()
    }


def data_profile(
    costs: Costs, dimensions: Sequence[int], budgets: Sequence[float] | np.ndarray
) -> dict[str, np.ndarray]:
    """The share of cases solved within each of `budgets`, which are in units of n + 1 evaluations."""
    return {solver: _share_within(cost / np.add(dimensions, 1), budgets) for solver, cost in costs.items()}


def performance_profile(costs: Costs, ratios: Sequence[float] | np.ndarray) -> dict[str, np.ndarray]:
    """The share of cases solved within each of `ratios` times the evaluations of the fastest solver."""
    fastest = np.min(list(costs.values()), axis=0)
    fastest = np.where(np.isfinite(fastest), fastest, 1.0)
    return {solver: _share_within(cost / fastest, ratios) for solver, cost in costs.items()}


def mean_progress(traces: Sequence[Trace], by_time: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Evaluations or seconds, and the mean over the traces of the best value by then."""
    clocks = [trace.finished if by_time else np.arange(1.0, len(trace) + 1) for trace in traces]
    ticks = np.unique(np.concatenate(clocks))
    curves = [
        np.append(np.inf, trace.progress)[np.searchsorted(clock, ticks, side="right")]
        for trace, clock in zip(traces, clocks, strict=True)
    ]
    return ticks, np.mean(curves, axis=0)


def cost_of_level(traces: Sequence[Trace], level: float, by_time: bool = False) -> float:
    """The evaluations or seconds after which the mean best value is down to `level`."""
    ticks, curve = mean_progress(traces, by_time)
    return float(ticks[curve <= level].min(initial=np.inf))


def common_level(groups: Sequence[Sequence[Trace]]) -> float:
    """The lowest level that the mean of every group reaches: the thesis's α6."""
    return max(float(mean_progress(traces)[1][-1]) for traces in groups)


def speedup(serial: Sequence[Trace], parallel: Sequence[Trace], level: float) -> float:
    """Equation 3.5.6, with time in place of rounds, so that it holds for asynchronous runs too."""
    return _ratio(cost_of_level(serial, level, by_time=True), cost_of_level(parallel, level, by_time=True))


def work_ratio(serial: Sequence[Trace], parallel: Sequence[Trace], level: float) -> float:
    """Equation 3.5.8."""
    return _ratio(cost_of_level(parallel, level), cost_of_level(serial, level))


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.nan


def _share_within(costs: np.ndarray, limits: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(costs), limits, side="right") / len(costs)
