"""Trust-region methods, and the multistarts over them."""
