#!/usr/bin/env bash
# Debian's packages: Python, ELKI with its Java, and g++ for the CUDA emulator.
set -euo pipefail

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    ca-certificates elki g++ python3-venv
