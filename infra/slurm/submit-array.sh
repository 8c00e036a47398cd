#!/usr/bin/env bash
# Submits a study as an array of shards, and a last job that builds the tables.
# The study.toml must have no [slurm] section. With Pulsemill's environment active:
#
#   submit-array.sh study.toml 100 [sbatch options, such as --partition=compute]
set -euo pipefail

study=${1:?Name a study.toml}
shards=${2:?Give the number of shards}
shift 2
scripts=$(dirname "$0")

array=$(sbatch --parsable --array="1-$shards" "$@" "$scripts/shard.sbatch" "$study" "$shards")
# afterany, because a shard exits with code 3 if one recording fails, and because the last job also
# computes whatever a shard left undone. sbatch may follow the job's id with ";cluster".
sbatch --dependency="afterany:${array%%;*}" "$@" "$scripts/driver.sbatch" "$study"
