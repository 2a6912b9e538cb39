"""Benchmarks. Run each from the checkout as `python -m benchmarks.<name>`."""

import os

# Set before NumPy loads: every optimiser is measured on one thread.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
