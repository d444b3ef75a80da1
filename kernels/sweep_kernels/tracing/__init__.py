"""Array code that runs as it is in NumPy, or is traced into lane programs, to the same bits.

Such code has the sets as its last axis, and branches only through `control`. `procedures` traces it
once it has had enough sets to repay that, as JAX's `jit` does.
"""
