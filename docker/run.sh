#!/usr/bin/env bash
# The images' command: gpusub doctor, the GPU tests, then the benchmark, which gets the arguments.
# Each step runs even if one before it failed, and the status is 1 if any did.
set -uo pipefail
cd "$(dirname "$0")/.." || exit 2
results=${GPUSUB_RESULTS:-/results}
export PATH=$PWD/.venv/bin:$PATH

if [[ ! -d $results || ! -w $results ]]; then
    echo "Cannot write to $results. Make the folder before you mount it, and add" \
        "--user \"\$(id -u):\$(id -g)\" to docker run." >&2
    exit 2
fi
# A user given by number has no name and no home, which the compilers' caches need.
export USER=${USER:-gpusub}
[[ -w ${HOME:-} ]] || HOME=$(mktemp -d)
export HOME

failed=()
step() {
    local name=$1
    shift
    "$@" 2>&1 | tee "$results/$name.txt" || failed+=("$results/$name.txt")
}

step doctor gpusub doctor
if [[ -n ${GPUSUB_EXPECT_GPU:-} ]]; then
    if ! grep -q '^GPU 0:' "$results/doctor.txt"; then
        echo "No GPU works here; see above. Add --gpus all to docker run, or use the CPU image." >&2
        exit 2
    fi
    step gpu-tests env GPUSUB_NO_SKIPS=1 pytest -q -p no:cacheprovider -m gpu
    # A rented machine is paid by the minute, and it is no fault of the GPU's if a target is missed.
    (($#)) || set -- gpu
    [[ $* == --quick ]] && set -- gpu --quick
    set -- --answers-only "$@"
fi
step benchmark python -m benchmarks --out "$results" "$@"

if ((${#failed[@]})); then
    echo "Something failed. See ${failed[*]}" >&2
    exit 1
fi
