"""The tables and plots of a study."""

from pathlib import Path

import numpy as np

from hpcdfo.bench import plots, profiles
from hpcdfo.bench.problems import BenchProblem
from hpcdfo.bench.study import Solver, Study
from hpcdfo.bench.tables import markdown

_BUDGETS = (5, 10, 20, 50, 100, 200, 500)
_RATIOS = (1, 2, 4, 8, 16)


def report_study(study: Study, tolerance: float, folder: Path) -> str:
    """Draws the plots into `folder`, and returns the tables."""
    sections = [_best_values(study), *_profiles(study, tolerance, folder)]
    panels = [_progress(study, index) for index in range(len(study.problems))]
    plots.save(folder / "progress.png", panels)
    (folder / "speedup.png").unlink(missing_ok=True)
    if len(study.workers) > 1:
        sections.append(_speedups(study, folder))
    return "\n\n".join(sections)


def _best_values(study: Study) -> str:
    rows = [
        [
            problem.name,
            "-" if problem.optimum is None else problem.optimum,
            *(float(np.median([trace.best() for trace in runs[index]])) for runs in study.traces.values()),
        ]
        for index, problem in enumerate(study.problems)
    ]
    table = markdown(["problem", "optimum", *map(study.label, study.traces)], rows, digits=6)
    return f"Best value, the median over seeds 1 to {study.seeds}\n\n{table}"


def _starting_value(problem: BenchProblem) -> float:
    """That of x0; where there is none, a typical one."""
    if problem.x0 is not None:
        return problem.function(problem.x0)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (101, problem.dimension))
    return float(np.nanmedian([problem.function(x) for x in points]))


def _profiles(study: Study, tolerance: float, folder: Path) -> list[str]:
    cases = [problem for problem in study.problems for _ in range(study.seeds)]
    traces = {
        study.label(solver): [t for seeds in runs for t in seeds] for solver, runs in study.traces.items()
    }
    starts = np.repeat([_starting_value(problem) for problem in study.problems], study.seeds).tolist()
    costs = profiles.costs_to_solve(traces, starts, tolerance, [problem.optimum for problem in cases])
    dimensions = [problem.dimension for problem in cases]
    longest = max(len(t) / (n + 1) for runs in traces.values() for t, n in zip(runs, dimensions, strict=True))

    budgets, ratios = np.linspace(0, longest, 400), np.geomspace(1, 2 * _RATIOS[-1], 400)
    for name, ticks, shares, unit in (
        (
            "data",
            budgets,
            profiles.data_profile(costs, dimensions, budgets),
            "evaluations / (parameters + 1)",
        ),
        ("performance", ratios, profiles.performance_profile(costs, ratios), "evaluations / the fastest's"),
    ):
        curves = {label: (ticks, 100 * share) for label, share in shares.items()}
        title = f"{name.capitalize()} profile, τ = {tolerance:g}"
        panel = plots.Panel(title, unit, "% solved", curves, log_x=name == "performance", y_range=(-2, 102))
        plots.save(folder / f"{name}-profile.png", [panel])

    marks = [*(budget for budget in _BUDGETS if budget < longest), longest]
    return [
        f"Data profile: % solved to τ = {tolerance:g} within k (parameters + 1) evaluations\n\n"
        + _percentages([f"k = {k:.3g}" for k in marks], profiles.data_profile(costs, dimensions, marks)),
        "Performance profile: % solved within r times the evaluations of the fastest\n\n"
        + _percentages([f"r = {r}" for r in _RATIOS], profiles.performance_profile(costs, _RATIOS)),
    ]


def _percentages(columns: list[str], shares: dict[str, np.ndarray]) -> str:
    rows = [[label, *(f"{100 * share:.0f}" for share in row)] for label, row in shares.items()]
    return markdown(["algorithm", *columns], rows)


def _progress(study: Study, index: int) -> plots.Panel:
    problem = study.problems[index]
    curves = {}
    for solver, runs in study.traces.items():
        ticks, curve = profiles.mean_progress(runs[index])
        curves[study.label(solver)] = ticks, curve - (problem.optimum or 0.0)
    measure = "mean best value" if problem.optimum is None else "mean gap"
    positive = all((curve >= 0).all() for _, curve in curves.values())
    return plots.Panel(
        problem.name, "evaluations", measure, curves, log_y=positive or problem.optimum is not None
    )


def _speedups(study: Study, folder: Path) -> str:
    """Each problem's α is the lowest level that the algorithm's mean reaches on every number of workers."""
    rows: list[list[object]] = []
    speedups, work_ratios = {}, {}
    workers = np.array(study.workers)
    for algorithm in dict.fromkeys(solver.algorithm for solver in study.traces):
        runs = [study.traces[Solver(algorithm, count)] for count in study.workers]
        ratios = []
        for groups in zip(*runs, strict=True):
            level = profiles.common_level(groups)
            ratios.append(
                [
                    (profiles.speedup(groups[0], g, level), profiles.work_ratio(groups[0], g, level))
                    for g in groups
                ]
            )
        faster, work = np.exp(np.log(ratios).mean(axis=0)).T
        busy = [f"{np.mean([trace.utilisation for seeds in run for trace in seeds]):.0%}" for run in runs]
        rows += [[algorithm, *row] for row in zip(study.workers, faster, work, busy, strict=True)]
        speedups[algorithm], work_ratios[algorithm] = (workers, faster), (workers, work)
    plots.save(
        folder / "speedup.png",
        [
            plots.Panel(title, "workers", "", curves, log_x=True, steps=False)
            for title, curves in (("α-speedup", speedups), ("α-work ratio", work_ratios))
        ],
    )
    table = markdown(["algorithm", "workers", "α-speedup", "α-work ratio", "utilisation"], rows, digits=3)
    return f"Against the fewest workers, as geometric means over the problems\n\n{table}"
