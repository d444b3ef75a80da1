"""A sweep on Slurm workers started by dask-jobqueue (`pip install '.[cluster]'`).

    python jobqueue.py STORE --host ADDRESS_OF_THIS_NODE --jobs 8 --cores 32

STORE must be on a file system that the compute nodes share. Run it again to resume.
"""

import argparse

import numpy as np
from dask.distributed import Client
from dask_jobqueue import SLURMCluster

import sweep


def main() -> None:
    parser = argparse.ArgumentParser(description="Sweep `mutualism` on Slurm workers.")
    parser.add_argument("store")
    parser.add_argument("--host", default="127.0.0.1", help="where the compute nodes can reach this one")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cores", type=int, default=1, help="for each job")
    options = parser.parse_args()

    cluster = SLURMCluster(
        cores=options.cores,
        processes=1,  # One process with many threads compiles the model once for the job.
        memory=f"{1 + options.cores / 4}GB",
        walltime="01:00:00",
        # On Python 3.11, Dask's profiler can crash a busy worker.
        job_script_prologue=["export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False"],
        scheduler_options={"host": options.host, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        cluster.scale(jobs=options.jobs)
        ds = sweep.run(
            "mutualism",
            {"a13": np.linspace(0, 0.9, 1000), "a31": np.linspace(0, 0.9, 1000)},
            analyses=["endpoint"],
            t_max=10,
            dt=0.01,
            store=options.store,
            client=client,
        )
    print(ds)


if __name__ == "__main__":
    main()
