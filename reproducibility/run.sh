#!/usr/bin/env bash
# Regenerates everything in reproducibility/results/. Needs mmtr with the plot extra.
#
#     reproducibility/run.sh [--data lfw32.npz] [other options of mmtr.reproduce]
#
# It can be interrupted and run again. Delete results/replications/ to start afresh.
set -euo pipefail
here=$(dirname "$0")
python -m mmtr.reproduce all --out "$here/results" "$@"
python "$here/accuracy.py" "$here/results" >"$here/results/accuracy.md"
