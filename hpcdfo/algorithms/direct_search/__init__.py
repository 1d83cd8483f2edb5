"""Direct searches on lattices and triangulations."""

ALGORITHMS: dict[str, str] = {}
