#!/bin/bash
# The same calibration from five seeds, to see how much the answer depends on chance.
#   sbatch seed_array.sh deck.yaml
# The results go to deck.seed1.out, deck.seed2.out and so on.
#SBATCH --job-name=hpcdfo
#SBATCH --array=1-5
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=24:00:00

# module load openmpi

deck=${1:-deck.yaml}
seed=$SLURM_ARRAY_TASK_ID
mpirun -n "$SLURM_NTASKS" python -m hpcdfo run "$deck" \
    --out "${deck%.*}.seed$seed.out" --set "run.seed=$seed" "${@:2}"
