"""Trust-region methods, and the multistarts over them."""

ALGORITHMS: dict[str, str] = {}
