"""Benchmarks of `bgo` against its peers.

Importing this package fixes the threading environment, so import it before NumPy or GALAHAD.
"""

import os

os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    MKL_NUM_THREADS="1",
    VECLIB_MAXIMUM_THREADS="1",
    # GALAHAD needs these two. The second pins a process to one core when OpenMP is loaded.
    OMP_CANCELLATION="TRUE",
    OMP_PROC_BIND="TRUE",
)
