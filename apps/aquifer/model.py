"""Aerobic bioremediation of a plume in a confined aquifer: steady flow, and transport of two species.

Wells inject oxygenated water, with which microbes degrade the contaminant. The model reads their rates, and
writes the cost and the concentrations at the monitoring wells. Units are m, days and mg/L, which is g/m³.
"""

import argparse
import math
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROWS, COLUMNS, CELL = 20, 36, 10.0
THICKNESS, POROSITY = 10.0, 0.3
CONDUCTIVITY = 10.0  # m/day, the geometric mean
GRADIENT = 0.003  # of the head, from west to east; the north and south sides are closed
LONGITUDINAL, TRANSVERSE = 8.0, 1.5  # dispersivities
RETARDATION = 2.0  # the contaminant sorbs; oxygen does not

MOST_DECAY = 0.1  # mg/L of contaminant a day, with plenty of both
HALF_SATURATION = (2.0, 0.5)  # of contaminant and oxygen
OXYGEN_DEMAND = 3.0  # g for each g of contaminant
NATURAL_OXYGEN, INJECTED_OXYGEN = 1.0, 40.0

PERIODS, PERIOD_DAYS = 4, 270.0
INJECTION_WELLS = {"a": (65.0, 105.0), "b": (135.0, 85.0), "c": (195.0, 115.0)}  # east, north
# Those at the site's boundary are read at their highest, and the others at the end.
SITE_WELLS = {"m1": (125.0, 125.0), "m2": (175.0, 65.0), "m3": (175.0, 105.0), "m4": (215.0, 85.0)}
BOUNDARY_WELLS = {"m5": (265.0, 105.0), "m6": (265.0, 65.0)}
LARGEST_RATE = 1000.0  # m³/day; the time step shrinks with the rate

WATER_PRICE = 2.0  # $ for each m³, oxygenated
LIFT_PRICE = 0.5  # $ for each m³ and m of head raised at the well
INTEREST = 0.05  # a year

PORE_VOLUME = CELL * CELL * THICKNESS * POROSITY
EAST, NORTH = np.meshgrid((np.arange(COLUMNS) + 0.5) * CELL, (np.arange(ROWS) + 0.5) * CELL)
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Flow:
    """Heads and well rates by cell, and m³/day through the faces between cells and at the sides."""

    head: np.ndarray
    wells: np.ndarray
    eastward: np.ndarray
    northward: np.ndarray


@dataclass(frozen=True)
class Outcome:
    cost: float
    readings: dict[str, float]
    state: np.ndarray  # contaminant and oxygen, by cell
    gained: np.ndarray  # g of each that came in through wells and sides, less what left
    degraded: float  # g of contaminant


def cell(place: tuple[float, float]) -> tuple[int, int]:
    return int(place[1] // CELL), int(place[0] // CELL)


def conductivity() -> np.ndarray:
    """A winding channel of coarse sand in finer sand."""
    channel = np.exp(-(((NORTH - 100 - 25 * np.sin(EAST / 55)) / 35) ** 2))
    logs = 1.1 * channel + 0.3 * np.sin(EAST / 23) * np.cos(NORTH / 31)
    return CONDUCTIVITY * np.exp(logs - logs.mean())


def initial_state() -> np.ndarray:
    contaminant = 20 * np.exp(-(((EAST - 115) / 45) ** 2) - ((NORTH - 105) / 26) ** 2)
    return np.array([contaminant, np.maximum(NATURAL_OXYGEN - OXYGEN_DEMAND * contaminant, 0)])


def solve_flows(conductivities: np.ndarray, wells: np.ndarray) -> list[Flow]:
    """Finite volumes, for each map of well rates in `wells`. Heads are fixed on the west and east sides."""
    resistance = 0.5 / (conductivities * THICKNESS)  # from a cell's centre to its face
    padded = np.pad(resistance, ((0, 0), (1, 1)))
    across = 1 / (padded[:, :-1] + padded[:, 1:])
    along = np.pad(1 / (resistance[:-1] + resistance[1:]), ((1, 1), (0, 0)))
    matrix = np.diag((across[:, :-1] + across[:, 1:] + along[:-1] + along[1:]).ravel())
    index = np.arange(resistance.size).reshape(resistance.shape)
    for one, other, links in (
        (index[:, :-1], index[:, 1:], across[:, 1:-1]),
        (index[:-1], index[1:], along[1:-1]),
    ):
        matrix[one, other] = matrix[other, one] = -links
    west = GRADIENT * CELL * COLUMNS
    inflow = wells.copy()
    inflow[:, :, 0] += across[:, 0] * west
    heads = np.linalg.solve(matrix, inflow.reshape(len(wells), -1).T).T.reshape(wells.shape)
    flows = []
    for head, rates in zip(heads, wells, strict=True):
        eastward = -across * np.diff(head, axis=1, prepend=west, append=0.0)
        flows.append(Flow(head, rates, eastward, -along * np.diff(head, axis=0, prepend=0.0, append=0.0)))
    return flows


class Transport:
    """Explicit finite volumes with van Leer's limiter. Dispersion has no cross terms."""

    def __init__(self, flow: Flow, days: float) -> None:
        self.flow = flow
        self.capacity = PORE_VOLUME * np.array([RETARDATION, 1.0])[:, None, None]
        east, north = flow.eastward, flow.northward
        self._mixing_east = _mixing(east, (north[:-1] + north[1:]) / 2)
        self._mixing_north = _mixing(north.T, ((east[:, :-1] + east[:, 1:]) / 2).T)
        # This bound on the step keeps concentrations from going negative.
        out_east, out_north = np.abs(east) + self._mixing_east, (np.abs(north.T) + self._mixing_north).T
        exchange = out_east[:, :-1] + out_east[:, 1:] + out_north[:-1] + out_north[1:] + flow.wells
        self.steps = math.ceil(days / min(_LONGEST_STEP, PORE_VOLUME / exchange.max()))
        self.days = days / self.steps
        self._outside = np.array([0.0, NATURAL_OXYGEN])[:, None, None]
        self._injected = np.array([0.0, INJECTED_OXYGEN])[:, None, None] * flow.wells

    def step(self, state: np.ndarray) -> np.ndarray:
        """Advance `state` in place, and return the g of each species that the aquifer gained."""
        east = self._fluxes(state, self.flow.eastward, self._mixing_east)
        north = self._fluxes(state.swapaxes(1, 2), self.flow.northward.T, self._mixing_north).swapaxes(1, 2)
        net = self._injected + east[:, :, :-1] - east[:, :, 1:] + north[:, :-1] - north[:, 1:]
        state += self.days / self.capacity * net
        return self.days * (self._injected.sum(axis=(1, 2)) + (east[:, :, 0] - east[:, :, -1]).sum(axis=1))

    def _fluxes(self, state: np.ndarray, water: np.ndarray, mixing: np.ndarray) -> np.ndarray:
        """g/day through the faces along the last axis."""
        padded = np.empty((*state.shape[:2], state.shape[2] + 2))
        padded[:, :, 1:-1], padded[:, :, :1], padded[:, :, -1:] = state, self._outside, self._outside
        jumps = padded[:, :, 1:] - padded[:, :, :-1]
        left, right = jumps[:, :, 1:-2], jumps[:, :, 2:-1]
        half_slopes = np.zeros_like(padded)
        half_slopes[:, :, 2:-2] = (
            np.maximum(left * right, 0) * np.sign(left) / (np.abs(left + right) + 1e-100)
        )
        second_order = 1 - np.abs(water) * self.days / self.capacity
        from_left = padded[:, :, :-1] + second_order * half_slopes[:, :, :-1]
        from_right = padded[:, :, 1:] - second_order * half_slopes[:, :, 1:]
        return water * np.where(water > 0, from_left, from_right) - mixing * jumps


def _mixing(water: np.ndarray, crosswise: np.ndarray) -> np.ndarray:
    """Dispersion through the faces along the last axis, in m³/day. `crosswise` is the other flow, by cell."""
    normal, tangent = water[:, 1:-1] ** 2, ((crosswise[:, :-1] + crosswise[:, 1:]) / 2) ** 2
    inner = (LONGITUDINAL * normal + TRANSVERSE * tangent) / (CELL * np.sqrt(normal + tangent) + 1e-100)
    return np.pad(inner, ((0, 0), (1, 1)))


def degrade(state: np.ndarray, days: float) -> float:
    """Dual Monod kinetics with a steady biomass, in place. Returns the g of contaminant degraded."""
    contaminant, oxygen = state
    wanted = days * MOST_DECAY * contaminant / (HALF_SATURATION[0] + contaminant)
    # The oxygen at the end of the step sets the rate, so that it cannot be overdrawn.
    used = wanted * oxygen / (HALF_SATURATION[1] + oxygen + OXYGEN_DEMAND * wanted)
    contaminant -= used / RETARDATION
    oxygen -= OXYGEN_DEMAND * used
    return float(used.sum()) * PORE_VOLUME


def simulate(rates: np.ndarray) -> Outcome:
    """`rates` has a row for each injection well and a column for each period, in m³/day."""
    wells = np.zeros((PERIODS + 1, ROWS, COLUMNS))  # the last map, without pumping, gives the natural head
    for place, schedule in zip(INJECTION_WELLS.values(), rates, strict=True):
        row, column = cell(place)
        wells[:PERIODS, row, column] = schedule
    *flows, natural = solve_flows(conductivity(), wells)
    state, gained, degraded, cost = initial_state(), np.zeros(2), 0.0, 0.0
    highest = state[0].copy()
    for period, flow in enumerate(flows):
        transport = Transport(flow, PERIOD_DAYS)
        for _ in range(transport.steps):
            gained += transport.step(state)
            degraded += degrade(state, transport.days)
            np.maximum(highest, state[0], out=highest)
        daily = (flow.wells * (WATER_PRICE + LIFT_PRICE * (flow.head - natural.head))).sum()
        cost += daily * PERIOD_DAYS / (1 + INTEREST) ** (period * PERIOD_DAYS / 365)
    readings = {name: float(state[0][cell(place)]) for name, place in SITE_WELLS.items()}
    readings |= {name: float(highest[cell(place)]) for name, place in BOUNDARY_WELLS.items()}
    return Outcome(float(cost), readings, state, gained, degraded)


def read_rates(path: Path) -> np.ndarray:
    """A line for each well: its name, and its rate in each period."""
    lines = [
        words
        for line in path.read_text(encoding="utf-8").splitlines()
        if (words := line.split("#")[0].split())
    ]
    if [words[0] for words in lines] != list(INJECTION_WELLS):
        raise ValueError(
            f"{path} needs one line for each of the wells {', '.join(INJECTION_WELLS)}, in that order"
        )
    rates = []
    for name, *words in lines:
        try:
            rates.append([float(word) for word in words])
        except ValueError:
            raise ValueError(f"{path}: a rate of well {name} is not a number: {' '.join(words)}") from None
        if len(words) != PERIODS or not all(0 <= rate <= LARGEST_RATE for rate in rates[-1]):
            raise ValueError(f"{path}: well {name} needs {PERIODS} rates between 0 and {LARGEST_RATE:g}")
    return np.array(rates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rates", type=Path, help="the file of injection rates")
    try:
        outcome = simulate(read_rates(parser.parse_args().rates))
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    results = {"cost": outcome.cost, **outcome.readings, "degraded_kg": outcome.degraded / 1000}
    Path("summary.txt").write_text("".join(f"{name} = {value!r}\n" for name, value in results.items()))


if __name__ == "__main__":
    main()
