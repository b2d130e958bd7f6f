# shellcheck shell=bash
# Sourced by .ci/run: the servers and the other Python stacks, each in a folder of its own under $stacks.
stacks=${SIGMA_GNN_STACKS:-$HOME/.cache/sigma-gnn-stacks}
test_tools=(hypothesis networkx pytest pytest-timeout pytest-xdist)

from_conda_forge() {
    local name=$1
    shift
    rm -rf "${stacks:?}/$name"
    micromamba create --yes --quiet --prefix "$stacks/$name" --override-channels --channel conda-forge "$@"
}

# uv, because pip cannot choose the lowest versions. The project itself comes from PYTHONPATH.
from_pypi() {
    local name=$1
    shift
    "$stacks/uv/bin/uv" pip install --quiet --cache-dir "$stacks/uv-cache" --python "$stacks/$name" "$@"
}

install_uv() {
    python3 -m venv --clear "$stacks/uv" && "$stacks/uv/bin/pip" install --quiet 'uv==0.13.*'
}

install_seaweedfs() {
    from_conda_forge seaweedfs seaweedfs=4.18
}

# GraphBolt needs the old torchdata, and this DGL needs numpy 1, which newer releases of pyarrow refuse.
install_dgl23() {
    from_conda_forge dgl23 python=3.11 'dgl=2.3.0=py311*' 'pytorch=2.3.1=cpu*' torchdata=0.7.1 &&
        from_pypi dgl23 --requirement pyproject.toml 'numpy<2' 'pyarrow<21' "${test_tools[@]}"
}

# On top of dgl23, whose torch must stay: GraphBolt loads with no other.
# pip cannot resolve against conda's torchdata, which has no version.
install_graphstorm() {
    local pip=("$stacks/graphstorm/bin/pip" install --quiet --no-warn-conflicts)
    "$stacks/dgl23/bin/python" -m venv --clear --system-site-packages "$stacks/graphstorm" &&
        "${pip[@]}" --no-deps graphstorm==0.5.0.post1 ogb==1.3.6 &&
        "${pip[@]}" 'numpy<2' transformers==4.48.0 scikit-learn outdated
}

# The oracle for our loaders. pyg-lib is built for one torch, and this stack has no DGL.
install_pyglib() {
    from_conda_forge pyglib python=3.11 'pyg-lib=0.4.0=cpu*' 'pytorch=2.7.1=cpu*' &&
        from_pypi pyglib --constraint <(grep torch-geometric constraints.txt) --requirement pyproject.toml \
            torch-geometric "${test_tools[@]}"
}

install_lowest() {
    from_conda_forge lowest python=3.10 &&
        from_pypi lowest --only-binary :all: --resolution lowest-direct --requirement pyproject.toml \
            --extra train --extra dask --extra formats --extra pyg &&
        from_pypi lowest --constraint constraints.txt chszlablib kahip kaminpar pymetis "${test_tools[@]}"
}

# DGL has no build for this Python, so the extra `train` brings only torch.
install_newest() {
    from_conda_forge newest python=3.15 &&
        from_pypi newest --only-binary :all: --requirement pyproject.toml \
            --extra train --extra dask "${test_tools[@]}"
}

# Install each named stack, unless it is there as these files describe it. Waits for whoever is installing it.
provide() {
    local name stamp
    mkdir -p "$stacks"
    for name in "$@"; do
        stamp=$stacks/$name/installed-$({ declare -f "install_$name"; cat pyproject.toml constraints.txt; } | cksum | tr ' ' -)
        (
            flock 9
            [[ -e $stamp ]] || { retry "install_$name" && touch "$stamp"; }
        ) 9>"$stacks/$name.lock"
    done
}

retry() {
    local pause
    for pause in 10 30; do
        "$@" && return
        echo "$* failed; trying again in $pause s" >&2
        sleep "$pause"
    done
    "$@"
}
