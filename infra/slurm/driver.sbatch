#!/usr/bin/env bash
# Runs the driver as a job of its own, which submits the workers' jobs if the study has a [slurm]
# section. As the last job after an array of shards, it builds the tables.
# With Pulsemill's environment active: sbatch driver.sbatch study.toml
#SBATCH --job-name=pulsemill-driver
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=08:00:00
#SBATCH --requeue
set -euo pipefail

# A requeued job takes up where this one stopped.
exec pulsemill run "${1:?Name a study.toml}"
