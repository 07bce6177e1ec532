# shellcheck shell=bash
# What the scripts that use containers share. Source it after common.sh.
#
#   ENGINE  docker or buildah; by default docker if its engine answers
#   BASE    the Debian 13 base image; buildah otherwise makes one from Debian's packages

if [[ -z ${ENGINE:-} ]]; then
    ENGINE=buildah
    docker info &>/dev/null && ENGINE=docker
fi
[[ $ENGINE == docker || $ENGINE == buildah ]] ||
    die "ENGINE must be docker or buildah, not $ENGINE."

scratch=$(mktemp -d) container=""
trap '[[ -z $container ]] || buildah rm "$container" >/dev/null; as_root rm -rf "$scratch"' EXIT

# These settings need no daemon and no overlay file system, so they also work inside a container.
settings=(BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs)
buildah() { as_root env "${settings[@]}" buildah "$@"; }

# The chroot sees the caller's /dev/shm, so give it a private one of Docker's default size.
buildah_run() {
    as_root env "${settings[@]}" unshare --mount \
        sh -c 'mount -t tmpfs -o size=64m shm /dev/shm && exec "$@"' sh buildah run "$@"
}

# build_image OPTIONS...
build_image() {
    if [[ $ENGINE == docker ]]; then
        docker build --platform linux/amd64 "$@" ${BASE:+--build-arg "BASE=$BASE"} .
        return
    fi
    type -P buildah >/dev/null || apt_install buildah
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
    buildah build "$@" --build-arg "BASE=$base" .
}
