"""Expression graphs: what a model is, before it is compiled. Needs no Numba."""
