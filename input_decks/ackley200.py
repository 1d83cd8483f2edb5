"""The model of ackley200_pads.yaml: Ackley's function, whose least value is 0 at the origin."""

import math


def simulate(parameters: dict[str, float]) -> dict[str, float]:
    x = list(parameters.values())
    distance = math.sqrt(sum(value**2 for value in x) / len(x))
    ripple = sum(math.cos(2 * math.pi * value) for value in x) / len(x)
    return {"f": 20 + math.e - 20 * math.exp(-0.2 * distance) - math.exp(ripple)}
