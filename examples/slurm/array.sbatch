#!/bin/bash
# A sweep as a Slurm job array, with no Dask scheduler. From an environment that has `sweep`:
#
#     sbatch array.sbatch SPEC STORE
#
# Submit it again to finish whatever the walltime cut short. Number the array from 1 without gaps.
#SBATCH --job-name=sweep
#SBATCH --array=1-4
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --time=01:00:00
#SBATCH --output=sweep-%A-%a.log

exec sweep run "$1" -o "$2" \
    --part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" \
    --threads "$SLURM_CPUS_PER_TASK"
