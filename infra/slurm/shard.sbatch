#!/usr/bin/env bash
# One job of an array, which computes one share of a study. submit-array.sh submits it.
# To repeat share 7 of 100 alone: sbatch --array=7 shard.sbatch study.toml 100
#SBATCH --job-name=pulsemill-shard
#SBATCH --cpus-per-task=8
#SBATCH --mem=9G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

exec pulsemill run "${1:?Name a study.toml}" \
    --shard "$SLURM_ARRAY_TASK_ID/${2:?Give the number of shards}" \
    --workers "$SLURM_CPUS_PER_TASK"
