#!/usr/bin/env bash
# Install as a user would, outside the checkout and without pinned versions: once from a wheel
# built here, and once from the last commit through a git URL. In both environments, run the
# README's first example and two coarse steps of the hourglass case, on 2 ranks.
# H, if set, replaces the mesh size of that example.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH
command -v git >/dev/null || apt_install git

# try NAME REQUIREMENT
try() (
    mkdir "$scratch/$1"
    cd "$scratch/$1"
    new_environment environment
    export PATH=$PWD/environment/bin:$PATH
    say "Installing $2"
    pip install --quiet "$2"
    install_system_packages python

    awk '/^```python/ { inside = 1; next } inside && /^```/ { exit } inside' \
        "$root/README.md" >example.py
    grep -q wgf_fenics example.py || die "README.md has no example."
    [[ -z ${H:-} ]] || sed -i "s/h=[0-9.]\+/h=$H/" example.py
    MPLBACKEND=agg mpirun -n 2 python example.py
    wgf example hourglass
    sed -i 's/^h = .*/h = 0.1/; s/^end = .*/end = 16\ndt = 8/; /^save_at/d' hourglass.toml
    mpirun -n 2 wgf run hourglass.toml
    wgf plot hourglass_output
    python -c 'import wgf_fenics as wgf; assert wgf.load("hourglass_output").times[-1] == 16'
    test -f environment/lib/python3*/site-packages/wgf_fenics/py.typed
)

# The wheel is built from the source archive, so no stale file of the checkout can slip in.
new_environment "$scratch/builder"
"$scratch/builder/bin/pip" install --quiet build
"$scratch/builder/bin/python" -m build --outdir "$scratch/dist" . &>"$scratch/log" ||
    die "$(cat "$scratch/log")"
wheel=$(echo "$scratch"/dist/*.whl)

"$scratch/builder/bin/pip" install --quiet --no-deps "$wheel"
message=$("$scratch/builder/bin/wgf" info 2>&1) && die "wgf ran without DOLFINx."
[[ $message == *"To get it"* && $message != *Traceback* ]] || die "Without DOLFINx:" "$message"

try wheel "${wheel}[dolfinx]"
try git "wgf_fenics[dolfinx] @ git+file://localhost${root// /%20}"
say "Passed: both installations ran the example and the hourglass on 2 ranks."
