"""The record of every evaluation: an append-only journal and an HDF5 file."""
