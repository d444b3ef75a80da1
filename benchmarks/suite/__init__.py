"""The workloads of compare.py. Each module has `measure(effort)`, which yields rows."""
