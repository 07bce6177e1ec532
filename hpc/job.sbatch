#!/bin/bash
# A run that outlives the time limit: it checkpoints before the limit and requeues itself.
#
#   sbatch hpc/job.sbatch wgf run case.toml
#   sbatch --ntasks=8 --time=30 hpc/job.sbatch python demos/two_phase_hourglass.py
#
# The command must accept --resume, and exit with 75 once SIGUSR1 has made it checkpoint.
# The job inherits the environment that is active when you submit it.
#
#SBATCH --job-name=wgf
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# The ranks get SIGUSR1 this many seconds before the limit: allow for one step and one checkpoint.
#SBATCH --signal=USR1@300

set -u
readonly checkpointed=75
readonly signalled=$((128 + $(kill -l USR1))) # outside the time loop, as while drawing pictures
readonly requeues=${SLURM_RESTART_COUNT:-0}
(($#)) || set -- wgf run case.toml

# pmi2 suits MPICH and Intel MPI. For Open MPI, submit with SLURM_MPI_TYPE=pmix.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}

# scancel also makes the run checkpoint and exit with 75, but must not bring the job back.
cancelled=""
trap 'cancelled=yes' TERM

srun "$@" --resume
status=$?

if ((status != checkpointed && status != signalled)) || [[ -n $cancelled ]]; then
    exit "$status"
elif ((status == signalled && SECONDS < 60)); then
    echo "Stopped while starting: give a --time well above the lead of --signal." >&2
    exit "$status"
elif ((requeues >= ${MAX_REQUEUES:-100})); then
    echo "Stopping after $requeues requeues. Submit the job again to go on." >&2
    exit "$status"
fi
echo "Out of time; requeueing job $SLURM_JOB_ID."
scontrol requeue "$SLURM_JOB_ID"
