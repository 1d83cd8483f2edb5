"""One model run: folder, templates, process, output readers. Knows nothing of MPI or algorithms."""
