"""`sweep run --dry-run`: what a sweep would cost."""

from collections.abc import Iterator
from dataclasses import replace

from sweep.plan import Plan
from sweep.runner.progress import duration, size_text
from sweep.runner.threads import usable_cores
from sweep.runner.trial import estimate
from sweep.space.chunking import Part
from sweep.store.claim import inspect
from sweep.store.files import Files
from sweep.store.skeleton import file_count
from sweep.store.survey import survey
from sweep.summary.wording import quantity, sets_in_part


def forecast(
    plan: Plan, files: Files | None, part: Part, overwrite: bool, cores: int | None
) -> Iterator[str]:
    done = 0
    if files is not None and (manifest := inspect(files, plan, overwrite)) and not overwrite:
        plan, done = replace(plan, chunking=manifest.chunking), survey(files, manifest, part).sets_done
    chunking, cost = plan.chunking, estimate(plan)
    grid = " x ".join(f"{size:,} {dim}" for dim, size in plan.space.sizes.items())
    yield f"sets    {chunking.sets:,}" + f" ({grid})" * bool(grid)
    yield f"chunks  {chunking.count:,} of up to {quantity(chunking.sets_in(0), 'set')}"
    about = "about" if cost.finished else "more than"
    size = f"{'about' if cost.finished else 'up to'} {size_text(cost.nbytes)}"
    yield f"size    {size} on disk ({size_text(plan.nbytes)} uncompressed)"
    yield f"files   {file_count(plan):,}, with the folders"
    left = part.sets_in(chunking) - done
    if left < chunking.sets:
        yield f"to do   {sets_in_part(left, part)}"
    cores = min(cores or usable_cores(), chunking.count)
    tried = quantity(cost.sets_tried, "set") + ", with copying" * bool(plan.earlier)
    yield (
        f"time    {about} {duration(left * cost.seconds_per_set / cores)} on {quantity(cores, 'core')}, "
        f"estimated from a trial of {tried}"
    )
