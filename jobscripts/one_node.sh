#!/bin/bash
# One node: a manager and 63 workers.
#   sbatch one_node.sh deck.yaml
# Submit it where `python` is the one that has hpcdfo. Options to sbatch override the lines below, and
# arguments after the deck go to `hpcdfo run`. Submit it again to continue.
#SBATCH --job-name=hpcdfo
#SBATCH --nodes=1
#SBATCH --ntasks=64
#SBATCH --time=24:00:00

# module load openmpi

deck=${1:-deck.yaml}
mpirun -n "$SLURM_NTASKS" python -m hpcdfo run "$deck" "${@:2}"
