#!/usr/bin/env bash
# Build docker/Dockerfile and run the hourglass in it on RANKS ranks, with this script's arguments.
# The results go to output/docker. See containers.sh for ENGINE and BASE.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh
source scripts/containers.sh

image=wgf_fenics
results=$PWD/output/docker
demo=(mpirun -n "${RANKS:-8}" python demos/two_phase_hourglass.py "$@")

# The results belong to the caller. For root, a user that the image does not know stands in.
user=$(id -u):$(id -g)
mkdir -p "$results"
if ((EUID == 0)); then
    user=54321:54321
    chown "$user" "$results"
fi
options=(--user "$user" --volume "$results:/work/output")

build_image --file docker/Dockerfile --tag "$image" \
    ${PIP_CERT:+--secret "id=certificates,src=$PIP_CERT"}
if [[ $ENGINE == docker ]]; then
    docker run --rm "${options[@]}" "$image" "${demo[@]}"
    docker images "$image"
else
    container=$(buildah from --pull-never "$image")
    buildah_run "${options[@]}" "$container" -- "${demo[@]}"
    buildah images "localhost/$image"
fi
say "The results are in $results."
