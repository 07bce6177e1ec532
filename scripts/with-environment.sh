#!/usr/bin/env bash
# Run a command in an environment that has DOLFINx and this package, installing what is missing.
# That is the active environment if it has DOLFINx 0.9 to 0.11, and otherwise .venv with pinned
# versions.
#
# Usage: with-environment.sh [--extra NAME] [--hint] COMMAND...
#   --extra NAME  also install this extra of pyproject.toml
#   --hint        say afterwards how to activate the environment
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

extras="" hint=""
while [[ $1 == --* ]]; do
    case $1 in
    --extra) extras=$2 && shift ;;
    --hint) hint=yes ;;
    *) die "Unknown option $1." ;;
    esac
    shift
done

has_dolfinx='
import sys, mpi4py.MPI, petsc4py.PETSc, dolfinx
assert sys.version_info >= (3, 12) and dolfinx.__version__.startswith(("0.9.", "0.10.", "0.11."))
assert dolfinx.default_scalar_type.__name__ == "float64"'
takes_packages='
import os, sys, sysconfig
assert os.access(sysconfig.get_path("purelib"), os.W_OK)
managed = os.path.exists(sysconfig.get_path("stdlib") + "/EXTERNALLY-MANAGED")
assert sys.prefix != sys.base_prefix or not managed'

own=$PWD/.venv/bin/python
active=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)' 2>/dev/null || true)
python=$own
if [[ ${active%/*} -ef ${own%/*} ]]; then
    hint=""
elif succeeds "$active" "$has_dolfinx"; then
    if succeeds "$active" "$takes_packages" || "$active" scripts/missing.py "$extras" >/dev/null; then
        python=$active hint=""
    elif [[ ! -e .venv ]]; then
        say "Creating .venv on top of $active, which has DOLFINx but takes no packages"
        succeeds "$active" 'import ensurepip' || apt_install "$(debian_package "$active" venv)"
        "$active" -m venv --system-site-packages .venv
    fi
elif [[ ! -e .venv ]]; then
    new_environment .venv
fi
succeeds "$python" 'import sys; assert sys.version_info >= (3, 12)' ||
    die ".venv has no working Python 3.12 or newer. Move it away, and make will build a new one."

pins=()
if [[ $python == "$own" ]] && ! grep -qx 'include-system-site-packages = true' .venv/pyvenv.cfg; then
    extras=dolfinx${extras:+,$extras}
    pins=(--constraint requirements.txt)
fi
if ! missing=$("$python" scripts/missing.py "$extras" "${pins[@]+"${pins[@]}"}"); then
    say "Installing into ${python%/bin/*}: $missing"
    succeeds "$python" 'import pip' || "$python" -m ensurepip >/dev/null
    "$python" -m pip install --quiet "${pins[@]+"${pins[@]}"}" --editable ".${extras:+[$extras]}"
fi
install_system_packages "$python"

export PATH=${python%/*}:$PATH
export PYTHONPATH=$PWD${PYTHONPATH:+:$PYTHONPATH} # this checkout, whichever one is installed
# Unlike MPICH, Open MPI must be allowed to run as root, or with more ranks than cores.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

say "$*"
command=()
for word in "$@"; do
    [[ $word == python ]] && word=$python
    command+=("$word")
done
[[ -n $hint ]] || exec "${command[@]}"
"${command[@]}"
say "" "To run that command or your own scripts yourself, first: source .venv/bin/activate"
