#!/usr/bin/env bash
# sbatch docker/rollcut.sbatch CASE.toml, in the folder that holds the case and rollcut.sif:
#   docker save rollcut -o rollcut.tar && apptainer build rollcut.sif docker-archive:rollcut.tar
# Two minutes before the time limit the run leaves a checkpoint. Submit it again to go on.
#SBATCH --job-name=rollcut
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@120
set -euo pipefail

export MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp  # for plain Ethernet: see docs/parallel.md
srun --mpi=pmi2 apptainer exec --bind "$PWD" --env XDG_CACHE_HOME="$PWD/.cache" rollcut.sif \
    rollcut run "$1" --resume --checkpoint-interval 600
