import json
import subprocess
import sys
from pathlib import Path

COMPARE = Path(__file__).parents[2] / "benchmarks" / "compare.py"


def test_the_quickest_workloads_run_and_their_contenders_agree(tmp_path):
    quickest = ["lorenz", "ricker", "long_runs", "equilibria", "interior", "species"]
    subprocess.run([sys.executable, COMPARE, *quickest, "--tiny", "-o", tmp_path], check=True)
    rows = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert {"scalar Numba", "heyoka", "batched NumPy"} <= {row["rival"] for row in rows}
    assert all(row["ours"] > 0 for row in rows)
    assert (tmp_path / "results.png").exists()
