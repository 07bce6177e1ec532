#!/usr/bin/env bash
# Run a command on a copy of this checkout, in the container of docker/debian.Dockerfile.
# See containers.sh for ENGINE and BASE.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh
source scripts/containers.sh

name=wgf_fenics-debian-$(cksum <docker/debian.Dockerfile | cut -d ' ' -f 1)
build=(--file docker/debian.Dockerfile --tag "$name")

# A copy, so that the container's root leaves nothing in the checkout and never sees its .venv.
mkdir "$scratch/checkout"
tar --create --exclude='./.*' --exclude=./output --exclude=__pycache__ . |
    tar --extract --directory "$scratch/checkout"
options=(--volume "$scratch/checkout:/work")
# One node, whose cores the ranks share with other tests: no TCP, no binding and no busy waiting.
options+=(--env OMPI_MCA_btl=self,sm --env OMPI_MCA_mpi_yield_when_idle=1
    --env PRTE_MCA_hwloc_default_binding_policy=none)
[[ -z ${PIP_CERT:-} ]] ||
    options+=(--volume "$PIP_CERT:/certificates.pem:ro" --env PIP_CERT=/certificates.pem)

if [[ $ENGINE == docker ]]; then
    build_image "${build[@]}"
    docker run --rm "${options[@]}" "$name" "$@"
else
    # The container is kept, with what pip adds to it: making one copies the whole image.
    if ! buildah inspect --type container "$name" &>/dev/null; then
        build_image "${build[@]}"
        buildah from --pull-never --name "$name" "$name" >/dev/null
    fi
    buildah_run "${options[@]}" "$name" -- "$@"
fi
