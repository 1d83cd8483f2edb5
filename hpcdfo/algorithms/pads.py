"""PADS: parallel dynamic coordinate search with surrogates (Krityakierne 2014, chapter 3)."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hpcdfo.algorithms.base import Algorithm, AlgorithmOptions
from hpcdfo.algorithms.candidates import Candidates
from hpcdfo.algorithms.design import Design
from hpcdfo.algorithms.protocol import Setting, State
from hpcdfo.algorithms.surrogate import Surrogate
from hpcdfo.numerics.perturb import random_steps

# Table 3.2.
_WEIGHTS = (0.3, 0.5, 0.8, 0.95)
_INITIAL_SIGMA = 0.2
_LEAST_SIGMA = 0.2 / 2**6
_SUCCESSES_TO_GROW = 3

_LEAST_GAIN = 1e-3  # relative; less does not count as a success
_PICKS_PER_SET = 64  # more would leave only poor candidates
_LATEST_PENDING = 2048  # bounds the cost of distances while a large warm start is being evaluated


class PadsOptions(AlgorithmOptions):
    variant: Literal["pads1", "pads2"] = Field(
        "pads1", description="pads1 truncates steps at the bounds; pads2 reflects them and lets them grow"
    )
    candidates: int | None = Field(
        None,
        ge=1,
        description="trial points scored for each choice; 500 a parameter, at most 5000, unless given",
    )


@dataclass
class _Descent:
    """The search since the last restart."""

    first_id: int = 0  # earlier ids belong to earlier descents
    centre: int | None = None  # its best row
    began_at: int | None = None  # evaluations committed when the design gave way to the surrogate
    spread: float = 0.0  # from the least to the median objective at that time
    picks: int = 0
    sigma: float = _INITIAL_SIGMA
    judged_from: int = 0  # first id proposed with this sigma
    successes: int = 0
    failures: int = 0
    stalled: bool = False
    last_stall: int | None = None  # the centre when the step size last ran out


class Pads(Algorithm):
    name = "pads"
    Options = PadsOptions
    options: PadsOptions

    def __init__(self, setting: Setting, options: Any = None) -> None:
        super().__init__(setting, options)
        self._descent = _Descent()
        self._design: Design | None = None
        self._surrogate = Surrogate(self.history)

    def describe(self) -> str:
        pace = f"rounds of {self.setting.width}" if self.setting.rounds else "asynchronous"
        return f"pads ({self.options.variant}, cubic RBF, {pace})"

    def _propose(self) -> None:
        if self._descent.stalled:
            self._leave_stall()
        if self._design is None:
            self._design = self._new_design()
        while self._room and self._design.left:
            self._offer(self._design.take())
        if self._room and self._descent.centre is not None and not self._awaits_design():
            self._search(self._descent.centre)
        self._offer_random(self._room)

    def _design_size(self) -> int:
        """Section 3.4.3, but at most a third of the evaluations that are left."""
        dimension = self.space.dimension
        size = 2 * (dimension + 1) if dimension <= 100 else dimension + 1
        return min(size, max(2, (self.horizon - self._surrogate.first) // 3))

    def _new_design(self) -> Design:
        """What is missing after the start and the warm start, rounded up to fill the workers."""
        in_hand = len(self._usable_values()) + len(self.pending)
        size = max(self._design_size() - in_hand, 0)
        if size and self.setting.rounds:
            size += -(size + len(self._offered)) % self.setting.width
        elif size:
            size = max(size, min(self.setting.width, self._room))
        return Design("symmetric", size, self.space.dimension, int(self.rng.integers(2**63)))

    def _usable_values(self) -> np.ndarray:
        values = self.history.objective[self._surrogate.first :]
        return values[np.isfinite(values)]

    def _awaits_design(self) -> bool:
        """Whether too few runs have ended for a surrogate to be better than chance."""
        ended = len(self.history) - self._surrogate.first
        return self._descent.began_at is None and ended < max(2, self._design_size() // 4)

    def _search(self, centre_row: int) -> None:
        """Steps 3a to 3d of algorithm 3.2."""
        descent = self._descent
        if descent.began_at is None:
            descent.began_at, descent.judged_from = self.committed, self.next_id
            values = self._usable_values()
            descent.spread = float(np.quantile(values, 0.5, method="lower")) - float(values.min())
        self._surrogate.update(centre_row)
        centre = np.clip(self.history.x[centre_row], 0.0, 1.0)
        sigma, probability = descent.sigma, self._probability(descent.began_at)
        while self._room:
            if not self._pick(self._candidates(centre, sigma, probability)):
                if sigma >= 1:
                    descent.stalled = True
                    return
                # The neighbourhood is used up, or not allowed.
                sigma, probability = 4 * sigma, min(1.0, 2 * probability + 1 / len(centre))

    def _probability(self, began_at: int) -> float:
        """Equation 3.2.1."""
        spent = math.log(max(self.committed - began_at, 0) + 1) / math.log(max(self.horizon - began_at, 2))
        return min(20 / self.space.dimension, 1.0) * max(1 - spent, 0.0)

    def _candidates(self, centre: np.ndarray, sigma: float, probability: float) -> Candidates:
        count = self.options.candidates or min(500 * len(centre), 5000)
        reflect = self.options.variant == "pads2"
        steps = random_steps(centre, count, sigma, probability, self.space.levels, self.rng, reflect)
        pending = self._pending_points(_LATEST_PENDING)
        separation = min(sigma / 30, 1e-3)
        return Candidates(self.space, self._surrogate, centre, steps, pending, separation)

    def _pick(self, candidates: Candidates) -> bool:
        """Propose from one set of candidates, and say whether it held anything new."""
        room = self._room
        for _ in range(_PICKS_PER_SET):
            point = candidates.pick(_WEIGHTS[self._descent.picks % len(_WEIGHTS)]) if self._room else None
            if point is None:
                break
            if self._offer(point):
                self._descent.picks += 1
        return self._room < room

    def _learn(self, rows: range) -> None:
        """Step 3f: a round is judged as a whole, and otherwise each result is."""
        history, descent = self.history, self._descent
        groups = [rows] if self.setting.rounds else [range(row, row + 1) for row in rows]
        for group in groups:
            before = descent.centre
            ids = history.ids[group.start : group.stop].tolist()
            for row, id_ in zip(group, ids, strict=True):
                # A late result of an earlier descent would lead back to its basin, unless it is a record.
                if (id_ >= descent.first_id or row == history.best) and history.is_better(
                    row, descent.centre
                ):
                    descent.centre = row
            if descent.began_at is not None:
                self._adjust_sigma(self._gained_on(before), sum(id_ >= descent.judged_from for id_ in ids))

    def _gained_on(self, row: int | None) -> bool:
        centre = self._descent.centre
        if centre is None or row is None:
            return False
        # The spread keeps an objective with a large constant term from never seeming to improve.
        scale = min(abs(float(self.history.objective[row])), self._descent.spread)
        return self.history.is_better(centre, row, _LEAST_GAIN * scale)

    def _adjust_sigma(self, success: bool, judged: int) -> None:
        """Figure 3.5, with failures counted in evaluations."""
        descent = self._descent
        if success:
            descent.successes, descent.failures = descent.successes + 1, 0
        elif judged:
            descent.successes, descent.failures = 0, descent.failures + judged
        if descent.successes >= _SUCCESSES_TO_GROW:
            self._set_sigma(
                min(2 * descent.sigma, _INITIAL_SIGMA if self.options.variant == "pads1" else 1.0)
            )
        elif descent.failures >= max(self.space.dimension, 5, self.setting.width):
            descent.stalled = descent.sigma <= _LEAST_SIGMA
            self._set_sigma(max(descent.sigma / 2, _LEAST_SIGMA))

    def _set_sigma(self, sigma: float) -> None:
        descent = self._descent
        descent.sigma, descent.judged_from = sigma, self.next_id
        descent.successes = descent.failures = 0

    def _leave_stall(self) -> None:
        """Try long steps from the same centre again; if that was in vain last time, start anew."""
        descent = self._descent
        in_vain = descent.last_stall is not None and not self._gained_on(descent.last_stall)
        if in_vain and self.horizon - self.committed >= max(
            10 * (self.space.dimension + 1), 5 * self.setting.width
        ):
            self._descent = _Descent(first_id=self.next_id)
            self._design = None
            self._surrogate = Surrogate(self.history, first=len(self.history))
        else:
            descent.stalled, descent.last_stall = False, descent.centre
            self._set_sigma(_INITIAL_SIGMA)

    def _save(self) -> State:
        return {
            "descent": asdict(self._descent),
            "design": self._design and self._design.save(),
            "surrogate": self._surrogate.save(),
        }

    def _load(self, state: State) -> None:
        self._descent = _Descent(**state["descent"])
        self._design = state["design"] and Design(**state["design"])
        self._surrogate = Surrogate.load(self.history, state["surrogate"])
