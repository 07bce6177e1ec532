#!/usr/bin/env bash
# Build docker/Dockerfile and run the hourglass in it, with this script's arguments.
# The results go to output/docker.
#
#   ENGINE  docker or buildah; by default docker if its engine answers
#   BASE    the Debian 13 base image; buildah otherwise makes one from Debian's packages
#   RANKS   the number of ranks
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

image=wgf_fenics
results=$PWD/output/docker
demo=(mpirun -n "${RANKS:-8}" python demos/two_phase_hourglass.py "$@")
build=(--file docker/Dockerfile --tag "$image")
[[ -z ${PIP_CERT:-} ]] || build+=(--secret "id=certificates,src=$PIP_CERT")

# The results belong to the caller. For root, a user that the image does not know stands in.
user=$(id -u):$(id -g)
mkdir -p "$results"
if ((EUID == 0)); then
    user=54321:54321
    chown "$user" "$results"
fi

with_docker() {
    docker build --platform linux/amd64 "${build[@]}" ${BASE:+--build-arg "BASE=$BASE"} .
    docker run --rm --user "$user" --volume "$results:/work/output" "$image" "${demo[@]}"
    docker images "$image"
}

# These settings need no daemon and no overlay file system, so they also work inside a container.
settings=(BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs)
buildah() { as_root env "${settings[@]}" buildah "$@"; }

with_buildah() {
    type -P buildah >/dev/null || apt_install buildah
    scratch=$(mktemp -d) container=""
    trap '[[ -z $container ]] || buildah rm "$container" >/dev/null; as_root rm -rf "$scratch"' EXIT

    local base=${BASE:-localhost/wgf_fenics-base}
    if [[ -z ${BASE:-} ]] && ! buildah images "$base" &>/dev/null; then
        apt_install mmdebstrap debian-archive-keyring
        say "Making a Debian 13 base image"
        as_root mmdebstrap --quiet --variant=minbase --dpkgopt='path-exclude=/usr/share/man/*' \
            --dpkgopt='path-exclude=/usr/share/locale/*' trixie "$scratch/base.tar"
        container=$(buildah from scratch)
        buildah add --quiet "$container" "$scratch/base.tar" /
        buildah commit --quiet --rm "$container" "$base"
        container=""
    fi
    buildah build "${build[@]}" --build-arg "BASE=$base" .

    # The chroot sees the caller's /dev/shm, so give it a private one of Docker's default size.
    container=$(buildah from --pull-never "$image")
    as_root env "${settings[@]}" unshare --mount \
        sh -c 'mount -t tmpfs -o size=64m shm /dev/shm && exec "$@"' sh \
        buildah run --user "$user" --volume "$results:/work/output" "$container" -- "${demo[@]}"
    buildah images "localhost/$image"
}

if [[ -z ${ENGINE:-} ]]; then
    ENGINE=buildah
    docker info &>/dev/null && ENGINE=docker
fi
case $ENGINE in
docker) with_docker ;;
buildah) with_buildah ;;
*) die "ENGINE must be docker or buildah, not $ENGINE." ;;
esac
say "The results are in $results."
