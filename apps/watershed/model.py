"""A daily snow, soil and routing model of the HBV kind (Bergström 1992; Seibert and Vis 2012).

Reads parameters and weather, writes the runoff in mm/day, and prints its NSE if it finds observations.
It uses the standard library alone, so that a run starts fast.
"""

import argparse
import csv
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

Parameters = Mapping[str, float]

# Each parameter with the range in which the equations make sense. The deck's bounds are narrower.
LIMITS = {
    "snow_temp": (-math.inf, math.inf),
    "snow_factor": (0.0, math.inf),
    "melt_rate": (0.0, math.inf),
    "snow_holding": (0.0, 1.0),
    "capacity": (1e-6, math.inf),
    "et_limit": (1e-6, 1.0),
    "beta": (0.0, math.inf),
    "percolation": (0.0, math.inf),
    "quick_level": (0.0, math.inf),
    "k_quick": (0.0, 1.0),
    "k_upper": (0.0, 1.0),
    "k_lower": (0.0, 1.0),
    "lag": (1.0, 365.0),
}
REFREEZING = 0.05  # as a share of the melt rate; HBV's usual value
WARM_UP_YEARS = 1
VALIDATION_YEARS = 3


def snow(p: Parameters, precip: Sequence[float], temp: Sequence[float]) -> tuple[list[float], float]:
    """Degree-day snow pack: the water that reaches the soil each day, and what is left in the pack."""
    threshold, factor, rate, holding = p["snow_temp"], p["snow_factor"], p["melt_rate"], p["snow_holding"]
    ice = liquid = 0.0
    released = []
    for fallen, degrees in zip(precip, temp, strict=True):
        if degrees < threshold:
            frozen = min(liquid, REFREEZING * rate * (threshold - degrees))
            ice += factor * fallen + frozen
            liquid -= frozen
        else:
            melted = min(ice, rate * (degrees - threshold))
            ice -= melted
            liquid += fallen + melted
        excess = max(0.0, liquid - holding * ice)
        liquid -= excess
        released.append(excess)
    return released, ice + liquid


def soil(p: Parameters, inflow: Sequence[float], pet: Sequence[float]) -> tuple[list[float], float, float]:
    """Soil moisture, half full at first: daily recharge, total evaporation and the gain in storage."""
    capacity, beta, unstressed = p["capacity"], p["beta"], p["et_limit"] * p["capacity"]
    moisture = capacity / 2
    evaporated = 0.0
    recharge = []
    for water, demand in zip(inflow, pet, strict=True):
        wetted = min(capacity, moisture + water * (1 - (moisture / capacity) ** beta))
        recharge.append(max(0.0, water - (wetted - moisture)))
        loss = min(wetted, demand * min(1.0, wetted / unstressed))
        moisture = wetted - loss
        evaporated += loss
    return recharge, evaporated, moisture - capacity / 2


def groundwater(p: Parameters, recharge: Sequence[float]) -> tuple[list[float], float]:
    """Two reservoirs, empty at first, with three outlets: the daily outflow, and what is left in them."""
    percolation, level = p["percolation"], p["quick_level"]
    k_quick, k_upper, k_lower = p["k_quick"], p["k_upper"], p["k_lower"]
    upper = lower = 0.0
    outflow = []
    for water in recharge:
        upper += water
        down = min(upper, percolation)
        upper -= down
        quick = k_quick * max(0.0, upper - level)
        inter = k_upper * (upper - quick)
        upper -= quick + inter
        base = k_lower * (lower + down)
        lower += down - base
        outflow.append(quick + inter + base)
    return outflow, upper + lower


def route(lag: float, inflow: Sequence[float]) -> list[float]:
    """Spread each day's water over a triangle whose base is `lag` days."""

    def arrived(day: int) -> float:
        share = min(1.0, day / lag)
        return 2 * share**2 if share < 0.5 else 1 - 2 * (1 - share) ** 2

    flow = [0.0] * len(inflow)
    for delay in range(math.ceil(lag)):
        weight = arrived(delay + 1) - arrived(delay)
        flow[delay:] = [q + weight * water for q, water in zip(flow[delay:], inflow, strict=False)]
    return flow


def simulate(
    p: Parameters, precip: Sequence[float], temp: Sequence[float], pet: Sequence[float]
) -> list[float]:
    """Daily runoff (mm) from precipitation (mm), mean temperature (°C) and potential evaporation (mm)."""
    released, _ = snow(p, precip, temp)
    recharge, _, _ = soil(p, released, pet)
    outflow, _ = groundwater(p, recharge)
    return route(p["lag"], outflow)


def read_parameters(path: Path) -> dict[str, float]:
    """Lines of `name = value`; `#` starts a comment."""
    parameters = {}
    for number, line in enumerate(path.read_text(encoding="utf-8-sig").splitlines(), 1):
        name, _, text = (part.strip() for part in line.partition("#")[0].partition("="))
        if not name:
            continue
        if name not in LIMITS:
            raise ValueError(f"{path}, line {number}: unknown parameter '{name}'")
        low, high = LIMITS[name]
        parameters[name] = _number(text, f"{path}, line {number}")
        if not low <= parameters[name] <= high:
            raise ValueError(f"{path}, line {number}: {name} must be between {low:g} and {high:g}")
    if absent := [name for name in LIMITS if name not in parameters]:
        raise ValueError(f"{path}: no value for {', '.join(absent)}")
    return parameters


def _number(text: str, where: object) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{where}: '{text}' is not a number")


def _read_columns(path: Path, *names: str) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = [row for row in csv.reader(file) if row] or [[]]
    if not set(names) <= set(header) or not rows or min(map(len, rows)) < len(header):
        raise ValueError(f"{path}: needs full rows with the columns {', '.join(names)}")
    return [[row[at] for row in rows] for at in map(header.index, names)]


def read_forcing(path: Path) -> tuple[list[str], list[float], list[float], list[float]]:
    """The columns date, precip_mm, temp_c and pet_mm of a CSV file with a row for each day."""
    dates, *columns = _read_columns(path, "date", "precip_mm", "temp_c", "pet_mm")
    precip, temp, pet = ([_number(cell, path) for cell in column] for column in columns)
    return dates, precip, temp, pet


def nse(pairs: Sequence[tuple[float, float]]) -> float:
    """Nash-Sutcliffe efficiency of (observed, simulated) pairs."""
    mean = sum(observed for observed, _ in pairs) / len(pairs)
    spread = sum((observed - mean) ** 2 for observed, _ in pairs)
    return (
        1 - sum((observed - simulated) ** 2 for observed, simulated in pairs) / spread if spread else math.nan
    )


def print_scores(flow: Mapping[str, float], observations: Path) -> None:
    """The NSE of the years after the warm-up and, apart, of the last years, as the deck divides them."""
    days = [
        (int(date[:4]), float(cell), flow[date])
        for date, cell in zip(*_read_columns(observations, "date", "q"), strict=True)
        if date in flow and cell not in ("", "NA") and float(cell) >= 0
    ]
    start, end = int(min(flow)[:4]) + WARM_UP_YEARS, int(max(flow)[:4])
    split = end - VALIDATION_YEARS
    for label, first, last in (("calibration", start, split), ("validation", max(start, split + 1), end)):
        if pairs := [(observed, simulated) for year, observed, simulated in days if first <= year <= last]:
            print(f"NSE {first}-{last} ({label}) = {nse(pairs):.10f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parameters", type=Path, nargs="?", default="params.txt")
    parser.add_argument("--forcing", type=Path, default="forcing.csv", help="date, precip_mm, temp_c, pet_mm")
    parser.add_argument("--observed", type=Path, help="date, q (default: observed.csv, if it is there)")
    parser.add_argument("--output", type=Path, default="out.csv")
    arguments = parser.parse_args()
    observations = arguments.observed or Path("observed.csv")
    try:
        dates, *weather = read_forcing(arguments.forcing)
        flow = dict(zip(dates, simulate(read_parameters(arguments.parameters), *weather), strict=True))
        arguments.output.write_text("date,q\n" + "".join(f"{date},{q:.12g}\n" for date, q in flow.items()))
        if arguments.observed or observations.exists():
            print_scores(flow, observations)
    except (OSError, ValueError) as error:
        sys.exit(f"model.py: {error}")


if __name__ == "__main__":
    main()
