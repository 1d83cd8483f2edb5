"""Direct searches on lattices and triangulations."""
