#!/usr/bin/env bash
# Run a command, as root and in a scratch folder, on a one-node Slurm cluster made for it.
# The cluster has its own network and process namespaces: nothing can reach it, and it ends with
# the command.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

if [[ $1 != --inside ]]; then
    PATH=$PATH:/usr/sbin
    type -P slurmctld slurmd sbatch ip >/dev/null ||
        apt_install slurmctld slurmd slurm-client iproute2
    as_root env PATH="$PATH" PYTHONPATH="${PYTHONPATH:-}" \
        unshare --net --uts --pid --mount-proc --kill-child bash "$0" --inside "$@"
    exit
fi
shift

# Slurm's name look-up fails unless some interface has an address other than loopback.
hostname localhost
ip link set lo up
ip link add slurm0 type veth peer name slurm1
ip address add 192.0.2.1/24 dev slurm0
ip link set slurm0 up

cluster=$(mktemp -d)
trap 'rm -rf "$cluster"' EXIT
mkdir "$cluster"/{state,spool,work}
export SLURM_CONF=$cluster/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=wgf
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
# A requeued job waits until its credential has expired.
AuthInfo=cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
SlurmdParameters=config_overrides
StateSaveLocation=$cluster/state
SlurmdSpoolDir=$cluster/spool
SlurmctldPidFile=$cluster/slurmctld.pid
SlurmdPidFile=$cluster/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=localhost Default=YES
CONF
# The plugin for cgroups v2 would call systemd. Old versions cannot disable it, but v1 stays idle.
cgroups=disabled
[[ $(slurmd -V) != *\ 2[0-3].* ]] || cgroups=cgroup/v1
echo "CgroupPlugin=$cgroups" >"$cluster/cgroup.conf"
slurmctld -D &>"$cluster/slurmctld.log" &
slurmd -D &>"$cluster/slurmd.log" &

node_is_idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }
wait_until 60 node_is_idle || die "Slurm did not start." "$(tail "$cluster"/*.log)"
cd "$cluster/work"
"$@"
