#!/usr/bin/env bash
# Usage: install-python.sh EXTRAS. Installs this tree into its .venv, for any user to run.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

/usr/bin/python3 -m venv .venv
.venv/bin/python -m pip install -q --no-cache-dir -e ".[$1]"
# The tree keeps the modes that it had in the clone, which may be private.
chmod -R a+rX .
