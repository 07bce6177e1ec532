# shellcheck shell=bash
# What the scripts share. Source it from the root of the checkout.

say() { printf '%s\n' "$@" >&2; }

die() {
    say "$@"
    exit 1
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        die "This step needs root, and there is no sudo. As root, run:" "  $*"
    fi
}

apt_install() {
    command -v apt-get >/dev/null ||
        die "Install your system's equivalents of these Debian packages, and try again:" "  $*"
    say "Installing Debian packages: $*"
    as_root sh -c "apt-get update -qq; DEBIAN_FRONTEND=noninteractive \
apt-get install -y -qq -o DPkg::Lock::Timeout=300 --no-install-recommends $*" >/dev/null
}

# succeeds PYTHON CODE
succeeds() { "$1" -c "$2" &>/dev/null; }

# debian_package PYTHON PART: the name of that Python's "venv" or "dev" package.
debian_package() { "$1" -c "import sys; print('python3.%d-$2' % sys.version_info[1])"; }

# Print the path of a Python that DOLFINx's wheel supports, installing Debian's if it will do.
find_python() {
    [[ $(uname -sm) == "Linux x86_64" ]] || die \
        "DOLFINx's wheel is for Linux on x86-64. Here, get DOLFINx from conda-forge:" \
        "  conda env create -f hpc/environment.yml && conda activate wgf_fenics" \
        "and try again."
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.{12..14} /usr/bin/python3 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.{12..14}*/bin/python3 \
        "$HOME"/.local/share/uv/python/cpython-3.{12..14}*/bin/python3; do
        if succeeds "$candidate" 'import ssl, sys; assert sys.version_info >= (3, 12)'; then
            "$candidate" -c 'import sys; print(sys.executable)'
            return
        fi
    done
    if [[ ! -x /usr/bin/python3 ]] && command -v apt-get >/dev/null; then
        apt_install python3 || exit
        find_python
        return
    fi
    die "wgf_fenics needs Python 3.12 or newer, and there is none here (Debian 12 has 3.11)." \
        "Get one in any of these ways, and try again:" \
        "  uv python install 3.12" \
        "  pyenv install 3.12" \
        "  conda env create -f hpc/environment.yml && conda activate wgf_fenics" \
        "If you have one, name it: make demo PYTHON=/path/to/python3.12" \
        "Or use \`make docker\`, which needs no Python."
}

# new_environment FOLDER
new_environment() {
    local base
    base=$(find_python) || exit
    succeeds "$base" 'import ensurepip' || apt_install "$(debian_package "$base" venv)"
    say "Creating $1 with $base"
    "$base" -m venv "$1"
}

# Install the libraries that Gmsh's wheel links to, and the compiler and headers for DOLFINx's JIT.
# install_system_packages PYTHON
install_system_packages() {
    local packages=()
    succeeds "$1" 'import gmsh' ||
        packages+=(libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1)
    if [[ -z ${CONDA_PREFIX:-} ]]; then
        "${CC:-cc}" -E - <<<'#include <math.h>' &>/dev/null || packages+=(gcc libc6-dev)
        succeeds "$1" 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' ||
            packages+=("lib$(debian_package "$1" dev)")
    fi
    ((${#packages[@]} == 0)) || apt_install "${packages[@]}"
}

# wait_until SECONDS COMMAND...
wait_until() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 1
    done
}
