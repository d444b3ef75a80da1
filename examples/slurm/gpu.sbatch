#!/bin/bash
# A sweep as a Slurm job array, with one GPU for each job. From an environment that has `sweep` and its extra `gpu`:
#
#     sbatch gpu.sbatch SPEC STORE
#
# Your cluster may also want a partition. Submit it again, or array.sbatch, to finish what the walltime cut short.
#SBATCH --job-name=sweep
#SBATCH --array=1-4
#SBATCH --gpus=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=01:00:00
#SBATCH --output=sweep-%A-%a.log

exec sweep run "$1" -o "$2" --device gpu \
    --part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" \
    --threads "$SLURM_CPUS_PER_TASK"
