#!/usr/bin/env bash
# Debian's packages: Python, ELKI with its Java, g++ for the CUDA emulator, and what Open3D loads.
set -euo pipefail

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    ca-certificates elki g++ python3-venv libegl1 libgl1 libgomp1 libusb-1.0-0
