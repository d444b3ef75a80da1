"""From expression graphs to vector machine code, and the glue that Numba kernels call it with."""
