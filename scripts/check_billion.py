"""Checks a sweep of a billion sets without running it all: its files, its memory, and a kill.

A real run of a million sets shows that `--dry-run` counts files rightly. Parts of the billion then show
that its chunks, the largest that there are, need no more memory as they add up, and survive `kill -9`.
"""

import filecmp
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# A short run, as what is checked does not depend on its length.
SPEC = """model = "hastings_powell"
analyses = ["fate", "equilibria"]
[solver]
t_max = 2
[values]
a1 = {{ start = 3, stop = 6, num = {side} }}
b1 = {{ start = 2, stop = 6, num = {side} }}
d2 = {{ start = 0.005, stop = 0.02, num = {side} }}
"""
QUOTA = 10**6
FEW_CHUNKS, MANY_CHUNKS = 6, 24
# For the allocator's whims.
FLAT = 1.2


def start(folder: Path, *arguments: str) -> "subprocess.Popen[str]":
    command = [sys.executable, "-m", "sweep", "run", *arguments, "--threads", "2"]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)


def finish(child: "subprocess.Popen[str]") -> tuple[str, float]:
    """What it printed, and its peak in MiB."""
    assert child.stdout is not None
    printed = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"sweep run ended with status {child.returncode}")
    return printed, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def forecast(folder: Path, spec: str) -> dict[str, int]:
    printed = finish(start(folder, spec, "--dry-run"))[0]
    return {key: int(n.replace(",", "")) for key, n in re.findall(r"^(\w+) +(\d[\d,]*)", printed, re.M)}


def files_in(store: Path) -> set[Path]:
    return {path.relative_to(store) for path in store.rglob("*") if path.is_file()}


def records_in(store: Path) -> int:
    return sum(path.name.isdigit() for path in store.glob("*/*"))


def checks(folder: Path) -> dict[str, bool]:
    for name, side in (("million.toml", 100), ("billion.toml", 1000)):
        (folder / name).write_text(SPEC.format(side=side))
    finish(start(folder, "million.toml", "-o", "million"))
    said, real = forecast(folder, "million.toml")["files"], 1 + len(list((folder / "million").rglob("*")))
    billion = forecast(folder, "billion.toml")

    def part(chunks: int, store: str) -> "subprocess.Popen[str]":
        return start(folder, "billion.toml", "-o", store, "--part", f"1/{billion['chunks'] // chunks}")

    few, many = finish(part(FEW_CHUNKS, "few"))[1], finish(part(MANY_CHUNKS, "many"))[1]
    child = part(FEW_CHUNKS, "killed")
    while not records_in(folder / "killed") and child.poll() is None:
        time.sleep(0.01)
    child.kill()
    child.communicate()
    kept = records_in(folder / "killed")
    finish(part(FEW_CHUNKS, "killed"))
    # A writer's leftovers are deleted only by the run that completes the store.
    names = {name for name in files_in(folder / "killed") if name.suffix != ".partial"}
    same = filecmp.cmpfiles(folder / "few", folder / "killed", names, shallow=False)[0]
    counts = {name: records_in(folder / name) for name in ("few", "many")}
    return {
        f"A million sets make {real:,} files and folders, and {said:,} were forecast": said == real,
        f"A billion make {billion['files']:,}, in {billion['chunks']:,} chunks": billion["files"] < QUOTA,
        f"The peak is {few:.0f} MiB over {counts['few']} chunks, and {many:.0f} over {counts['many']}": (
            many < FLAT * few
        ),
        f"Killed after {kept} chunks and resumed, {len(same)} of {len(names)} files are the same": (
            0 < kept < counts["few"] and set(same) == names == files_in(folder / "few")
        ),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = checks(Path(scratch))
    for claim, holds in found.items():
        print("ok    " if holds else "FAILED", claim)
    sys.exit(not all(found.values()))
