"""One algorithm on one problem."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hpcdfo.algorithms.protocol import Setting
from hpcdfo.algorithms.registry import algorithm_class
from hpcdfo.bench.problems import BenchProblem
from hpcdfo.bench.trace import Trace
from hpcdfo.problem.evaluation import Score, Task
from hpcdfo.problem.parameters import Parameter, ParameterSpace
from hpcdfo.runtime.search import Rules, Search
from hpcdfo.runtime.simulated import MemoryRecords, SimulatedTransport, simulate


def run(
    algorithm: str,
    problem: BenchProblem,
    budget: int,
    *,
    seed: int = 1,
    workers: int = 1,
    rounds: bool = False,
    options: Mapping[str, Any] | None = None,
    seconds: float = 60.0,
    spread: float = 0.0,
    charge_cpu: bool = False,
    target: float | None = None,
) -> Trace:
    """Search the problem's box as `hpcdfo run` would, on the simulated clock.

    With `rounds`, a round has a point for each worker. Run times are lognormal, with a mean of `seconds` and
    a standard deviation of `spread` times that. With `charge_cpu`, workers wait while the manager computes.
    """
    method = algorithm_class(algorithm)
    parsed = method.Options(**(options or {}))
    space = _space(problem)
    method.check(space, parsed)
    rng = np.random.default_rng([seed, 1])
    sigma = math.sqrt(math.log1p(spread**2))

    def simulator(task: Task) -> tuple[Score, float]:
        return Score(float(problem.function(task.x))), seconds * rng.lognormal(-(sigma**2) / 2, sigma)

    records = MemoryRecords()
    rules = Rules(max_evaluations=budget, target=target, batch=workers if rounds else None)
    search = Search(method(Setting(space, seed, budget, workers, rounds), parsed), space, rules, records)
    with _thread_pools().limit(limits=1):
        transport = SimulatedTransport(workers, simulator, charge_cpu)
        simulate(search, transport)
        cpu = transport.manager_cpu
    ended = sorted(records.evaluations, key=lambda evaluation: (evaluation.finished, evaluation.id))
    values, started, finished = np.array([(e.score.objective, e.started, e.finished) for e in ended]).T
    return Trace(values, np.array([e.task.x for e in ended]), started, finished, workers, cpu)


class BudgetSpent(Exception):
    """Raised into a solver that asks for more than its budget."""


def observe(
    solve: Callable[[Callable[[np.ndarray], Any]], object],
    problem: BenchProblem,
    budget: int,
    residuals: bool = False,
) -> Trace:
    """The trace of a solver that has a loop of its own: `solve(fun)` is to minimize `fun`.

    With `residuals`, `fun` returns the problem's residual vector. Each evaluation counts as one second.
    """
    points: list[np.ndarray] = []
    values: list[float] = []
    uncharged = 0.0

    def fun(x: np.ndarray) -> Any:
        nonlocal uncharged
        if len(values) >= budget:
            raise BudgetSpent
        before = time.process_time()
        points.append(np.array(x, dtype=float))
        values.append(float(problem.function(points[-1])))
        answer = problem.residuals(points[-1]) if residuals and problem.residuals else values[-1]
        uncharged += time.process_time() - before
        return answer

    with _thread_pools().limit(limits=1), contextlib.suppress(BudgetSpent):
        uncharged = time.process_time()
        solve(fun)
    cpu = time.process_time() - uncharged
    ticks = np.arange(len(values), dtype=float)
    return Trace(np.array(values), np.reshape(points, (-1, problem.dimension)), ticks, ticks + 1, cpu=cpu)


def _space(problem: BenchProblem) -> ParameterSpace:
    start = [None] * problem.dimension if problem.x0 is None else problem.x0.tolist()
    pairs = zip(problem.bounds.tolist(), start, strict=True)
    return ParameterSpace(
        [Parameter(f"x{i}", (low, high), x0) for i, ((low, high), x0) in enumerate(pairs, 1)]
    )


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which has to be loaded to be found)

    return ThreadpoolController()
