#!/bin/bash
# Run the demo on two hosts that share no memory: stop it, resume it, kill one host, resume again.
# The hosts are network namespaces, which needs root, iproute2 and MPICH's mpirun.
# Activate the environment first. Any arguments go to the demo.
set -euo pipefail

if [[ -z ${WGF_TWO_HOSTS:-} ]]; then
    WGF_TWO_HOSTS=1 exec unshare --net --mount --uts bash "$0" "$@"
fi
demo=$(realpath "$(dirname "$0")/../demos/two_phase_hourglass.py")
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

mount -t tmpfs none /run
mount -t sysfs sysfs /sys # MPI finds its network devices there
printf '127.0.0.1 localhost\n10.77.0.1 first\n10.77.0.2 second\n' >hosts
mount --bind hosts /etc/hosts
hostname first
ip netns add second
ip link add near type veth peer name far netns second
ip address add 10.77.0.1/24 dev near
ip -n second address add 10.77.0.2/24 dev far
for device in lo near; do ip link set "$device" up; done
for device in lo far; do ip -n second link set "$device" up; done
sleep 2 # MPI passes over a link that does not yet report a carrier

cat >remote-shell <<'END'
#!/bin/bash
while [[ $1 == -* ]]; do shift; done
shift
exec ip netns exec second unshare --uts --ipc --mount \
    bash -c "hostname second; mount -t tmpfs none /dev/shm; $*"
END
chmod +x remote-shell

export MPIR_CVAR_CH4_NETMOD=${MPIR_CVAR_CH4_NETMOD:-ofi} # UCX over TCP hangs inside PETSc
run() {
    timeout 600 mpirun -launcher ssh -launcher-exec "$folder/remote-shell" \
        -hosts first:2,second:1 -n 3 python "$demo" --output run --resume "$@"
}
rows() { wc -l <run/history.csv; }

run "$@" --wall-time 2 && { echo "The run ended too soon to be resumed." >&2; exit 1; }
stopped=$(rows)
run "$@" &
job=$!
while kill -0 "$job" && (($(rows) < stopped + 3)); do sleep 0.05; done
ip netns pids second | xargs kill -KILL
wait "$job" && { echo "The run outlived its second host." >&2; exit 1; }
run "$@"
python -c '
import wgf_fenics as wgf
steps = wgf.load("run").history["step"]
assert list(steps) == list(range(len(steps))), "a step is missing, or there twice"
print(f"Finished on two hosts in {steps[-1]} steps, each once in the history.")'
