"""How long `read_table` takes, beside `pandas.read_csv` on the same clean file."""

import argparse
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import sweep


def seconds(function, *arguments, **options):
    return min(timeit.repeat(lambda: function(*arguments, **options), number=1, repeat=3))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10**6, help="rows")
    size = parser.parse_args(argv).size
    frame = pd.DataFrame(np.random.default_rng(0).random((size, 5)), columns=list("abcde"))
    frame["site"] = [f"plot {row % 100}" for row in range(size)]
    print(f"{size:,} rows of five full-precision numbers and a label")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sets.csv")
        for name, style in {"commas": {}, "decimal commas": {"sep": ";", "decimal": ","}}.items():
            frame.to_csv(path, index=False, **style)
            np.testing.assert_array_equal(sweep.read_table(path)["e"], frame.e)
            ours = seconds(sweep.read_table, path)
            theirs = seconds(pd.read_csv, path, **style)
            print(f"{name:15} read_table {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.1f}")


if __name__ == "__main__":
    main()
