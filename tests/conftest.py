import os

# On Python 3.11, Dask's profiler can crash the workers that tests start.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
