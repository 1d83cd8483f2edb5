"""Test problems, runs on a simulated clock, and the measures by which algorithms are compared."""
