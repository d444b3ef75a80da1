"""The state of each set at given times: the kernels behind `endpoint` and `simulate`."""
