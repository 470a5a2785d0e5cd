#!/usr/bin/env bash
# Usage: without-engine.sh cpu|cuda. Builds an image with buildah, and tries it as a user who has no
# home. Needs root on Debian 12 with buildah and mmdebstrap, but no Docker engine and no registry.
set -euo pipefail
cd "$(dirname "$0")/.."
kind=$1

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export BUILDAH_ISOLATION=chroot
builder() { buildah --root "$work/store" --runroot "$work/run" --storage-driver vfs "$@"; }

# Debian 12 from this machine's own sources stands in for the registry's base.
sources=/etc/apt/sources.list.d/debian.sources
[[ -f $sources ]] || sources=/etc/apt/sources.list
base=$(builder from scratch)
mmdebstrap --quiet --variant=apt --skip=check/empty bookworm "$(builder mount "$base")" "$sources"
builder commit --quiet --rm "$base" base >/dev/null

# pip gets this machine's settings and certificate for the build alone.
mounts=()
if [[ -n ${PIP_CERT:-} ]]; then
    printf '[global]\ncert = /run/pip.crt\n' >"$work/pip.conf"
    mounts=(--volume "$PIP_CERT:/run/pip.crt:ro" --volume "$work/pip.conf:/etc/pip.conf:ro")
elif [[ -f /etc/pip.conf ]]; then
    mounts=(--volume /etc/pip.conf:/etc/pip.conf:ro)
fi
builder build --quiet --pull-never --from base "${mounts[@]}" -f "docker/$kind.Dockerfile" -t gpusub .

container=$(builder from --pull-never gpusub)
entry=$(builder inspect --format '{{index .OCIv1.Config.Entrypoint 0}}' gpusub)
install -d -o 4321 "$work/results"
inside() { builder run --user 4321:4321 --workingdir /tmp --volume "$work/results:/results" "$container" -- "$@"; }

if [[ $kind == cuda ]]; then
    # Here there is no GPU, so it has to refuse.
    status=0
    inside "$entry" 2>"$work/refusal" || status=$?
    grep -e '--gpus all' "$work/refusal"
    test "$status" = 2
else
    inside "$entry" --quick
    test -s "$work/results/results.png"
    grep -q 'ratio to ELKI' "$work/results/results.md"
    grep -q 'ratio to Open3D' "$work/results/results.md"
fi
inside env HOME=/tmp USER=gpusub /opt/gpusub/.venv/bin/python -c 'import CGAL, flowsom, igraph, kmodes'
