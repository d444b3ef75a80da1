"""Label the published systems in scripts/literature with default settings, and check each label with SciPy.

Where a paper gives a family of systems, the numbers are one member of it. The exit status is 1 if any label
is not borne out.
"""

import argparse
import sys
import tomllib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import sweep
from audit.peer import bears_out
from sweep import Regime


def systems() -> Iterator[sweep.Model]:
    for path in sorted(Path(__file__).with_name("literature").glob("*.toml")):
        for name, fields in tomllib.loads(path.read_text()).items():
            initial = dict(zip(fields["equations"], fields.pop("start"), strict=True))
            yield sweep.Model(**{"kind": "flow", **fields}, initial=initial, name=name, description=path.stem)


def checked(model: sweep.Model) -> tuple[Regime, bool]:
    """The label, and whether SciPy is against it."""
    ds = sweep.run(model, progress=False)
    regime = Regime(int(ds.regime))
    return regime, regime not in (Regime.UNDECIDED, Regime.FAILED) and not bears_out(model, ds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="systems or fields (default: all)")
    names = set(parser.parse_args().names)
    models = [model for model in systems() if not names or names & {model.name, model.description}]
    labelled = wrong = 0
    with ProcessPoolExecutor() as pool:
        for model, (regime, against) in zip(models, pool.map(checked, models), strict=True):
            print(
                f"{model.description:10} {model.name:36} {regime.name.lower()}{'  WRONG' * against}",
                flush=True,
            )
            labelled, wrong = labelled + (regime not in (Regime.UNDECIDED, Regime.FAILED)), wrong + against
    print(f"{len(models)} systems, {labelled} labelled, {wrong} not borne out")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
