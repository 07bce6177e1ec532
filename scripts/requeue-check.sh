#!/usr/bin/env bash
# Take hpc/job.sbatch through one requeue, and check that the run went on where it stopped.
# It writes to the current folder, and expects the cluster of one-node-slurm.sh.
set -euo pipefail
root=$(dirname "$0")/..
source "$root/scripts/common.sh"

# write_case STEPS
write_case() {
    cat >case.toml <<CASE
[mesh]
shape = "rectangle"
h = 0.02
[[energy]]
kind = "entropy"
[initial]
expression = "1 + x*y"
[time]
end = $1e-6
dt = 1e-6
[output]
directory = "out"
CASE
}
steps_taken() { echo $(($(wc -l <out/history.csv) - 2)); }
job_shows() { scontrol show job "$job" | grep -qE "$1"; }
is_stepping() { [[ -f out/history.csv ]] && (($(steps_taken) > 0)); }
unless_failed() {
    ! job_shows JobState=FAILED || die "The job failed." "$(cat job.log)"
    "$@"
}
expect() { wait_until 300 unless_failed "$@" || die "Gave up waiting for: $*" "$(cat job.log)"; }

# However fast the machine, the first leg must meet the time limit and the second must not. So
# the run starts out endless, and gets a near end while it waits in the queue.
write_case 1000000
job=$(sbatch --parsable --ntasks=2 --time=60 --output=job.log "$root/hpc/job.sbatch")
expect is_stepping
say "Job $job is running. Lowering its time limit, so that Slurm's warning is due."
scontrol update PartitionName=main State=DOWN
scontrol update JobId="$job" TimeLimit=5
expect job_shows JobState=PENDING

steps=$(($(steps_taken) + 20))
say "The job has requeued itself after $(steps_taken) steps. Letting it run to step $steps."
write_case "$steps"
scontrol update JobId="$job" TimeLimit=60
scontrol update PartitionName=main State=UP
expect job_shows JobState=COMPLETED

cat job.log
job_shows 'Restarts=1 .*ExitCode=0:0' || die "The job did not finish after exactly one requeue."
cmp <(cut -d, -f1 out/history.csv | tail -n +2) <(seq 0 "$steps") ||
    die "The history does not hold each step once."
say "Passed: one requeue on 2 ranks, and the history holds each of the $steps steps once."
