"""The work on one chunk: values, kernels, and the store."""

import itertools
import socket
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sweep.analyses import find
from sweep.analyses.declaration import COUNTED, Batch, Results
from sweep.model import Model
from sweep.plan import Output, Plan
from sweep.runner.carrying import Lines, turns_of
from sweep.runner.on_gpu import STEPS, GpuRun
from sweep.settings import Settings
from sweep.space.blocks import Block, Earlier
from sweep.space.carry import Carry
from sweep.space.chunking import Chunking
from sweep.store.checkpoints import checkpoint_key, read_checkpoint, write_checkpoint
from sweep.store.chunks import COPIED, Counts, commit, encode_chunk, tally
from sweep.store.failures import RunError, storage_errors
from sweep.store.files import Files
from sweep.store.manifest import KEY, fingerprint
from sweep_kernels.bundles import joined

# Takes a chunk's number, and how many of its sets are done.
Reporter = Callable[[int, int], None]

# On a cluster, each report is a message to the scheduler.
_REPORT_SECONDS = 1.0
# What a kill may cost a line: as long as any other sweep's chunk is meant to last.
_CHECKPOINT_SECONDS = 10.0
# On a slow disk they come less often, so as to take no more than this share of the time.
_CHECKPOINT_SHARE = 0.05


@dataclass(frozen=True)
class Job:
    """What all of a sweep's chunks share. It pickles to a few kilobytes, with the model as text."""

    model: Model
    settings: Settings
    analyses: tuple[str, ...]
    outputs: tuple[Output, ...]
    chunking: Chunking
    files: Files | None = None
    fingerprint: str = ""
    carry: Carry | None = None
    report: Reporter | None = None
    on_gpu: GpuRun | None = None

    @classmethod
    def of(cls, plan: Plan, files: Files | None = None, fingerprint: str = "") -> Self:
        return cls(
            plan.working_model,
            plan.settings,
            plan.analyses,
            plan.outputs,
            plan.chunking,
            files,
            fingerprint,
            plan.carry,
        )

    def run(
        self,
        blocks: Mapping[int, Block],
        cancel: NDArray[np.uint8],
        cores: Executor | None = None,
    ) -> dict[int, Results]:
        """Each chunk's arrays, or only its STEPS if they went to the store. No chunks if it was cancelled.

        The `cores` do the computing, and this thread the waiting on the disk.
        """
        if self.files is None:
            return self.compute(blocks, cancel)

        steps: dict[int, Results] = {}

        def computed() -> dict[int, tuple[dict[str, bytes], Counts]]:
            chunks = {} if cancel[0] else self.compute(blocks, cancel)
            steps.update({index: {STEPS: own[STEPS]} for index, own in chunks.items() if STEPS in own})
            return {index: self._encoded(index, chunks.pop(index)) for index in list(chunks)}

        encoded = cores.submit(computed).result() if cores else computed()
        for index, (contents, counts) in encoded.items():
            self._save(self.files, index, contents, counts)
        return {index: steps.get(index, {}) for index in encoded}

    def compute(self, blocks: Mapping[int, Block], cancel: NDArray[np.uint8]) -> dict[int, Results]:
        """The chunks go through the analyses as one batch."""
        values = {index: block.values() for index, block in blocks.items()}
        # A block's inputs last only until the next block's are made.
        kept = np.array if len(blocks) > 1 else np.asarray
        inputs = [kept(block.inputs(values[index])) for index, block in blocks.items()]
        batch = Batch(joined(inputs), cancel, next(iter(blocks.values())).fixed)
        earlier, steps = _fetched(blocks.values()), Counter[str]()
        if self.carry is None:
            results = self._analysed(steps, batch, earlier)
        else:
            results = self._carried(self.carry, steps, batch, blocks)
        if cancel[0]:
            return {}
        if earlier:
            results[COPIED] = np.any([np.zeros(len(batch), bool), *earlier.held.values()], axis=0)
        results |= {k: v.copy() for k, v in results.items() if np.may_share_memory(v, batch.inputs)}
        spans = itertools.pairwise(itertools.accumulate((own.shape[1] for own in inputs), initial=0))
        chunks = {
            index: self._pieces(index, block, values[index], {k: v[first:end] for k, v in results.items()})
            for (index, block), (first, end) in zip(blocks.items(), spans, strict=True)
        }
        chunks[min(chunks)] |= {STEPS: np.array(steps)} if self.on_gpu else {}
        return chunks

    def _carried(
        self, carry: Carry, steps: Counter[str], batch: Batch, blocks: Mapping[int, Block]
    ) -> Results:
        turns = turns_of(carry, (block.shape for block in blocks.values()))
        lines = Lines(self.model, self.settings, batch, dict(zip(blocks, turns, strict=True)), self.analyses)
        if self.files is not None:
            with storage_errors(self.files.location, before_work=False):
                found = {index: read_checkpoint(self.files, self.fingerprint, index) for index in blocks}
            for index, checkpoint in found.items():
                if checkpoint:
                    lines.resume(index, checkpoint)
        saved = {index: lines.sets_done(index) for index in blocks}
        report_at, save_at = (time.monotonic() + wait for wait in (_REPORT_SECONDS, _CHECKPOINT_SECONDS))
        while not batch.cancel[0]:
            lines.take_turns(partial(self._analysed, steps))
            if lines.finished:
                break
            now = time.monotonic()
            if self.report and now >= report_at:
                for index in blocks:
                    self.report(index, lines.sets_done(index))
                report_at = now + _REPORT_SECONDS
            if self.files is not None and (now >= save_at or batch.cancel[0]):
                self._save_checkpoints(self.files, lines, saved)
                save_at = now + max(_CHECKPOINT_SECONDS, (time.monotonic() - now) / _CHECKPOINT_SHARE)
        return lines.results

    def _save_checkpoints(self, files: Files, lines: Lines, saved: dict[int, int]) -> None:
        """Of the chunks that have more sets done than `saved` says, which is brought up to date."""
        for index in [index for index, sets in saved.items() if lines.sets_done(index) > sets]:
            with storage_errors(files.location, before_work=False):
                self._check_store(files)
                write_checkpoint(files, self.fingerprint, index, lines.checkpoint(index))
            saved[index] = lines.sets_done(index)

    def _analysed(self, steps: Counter[str], batch: Batch, earlier: Earlier | None = None) -> Results:
        results: Results = dict(earlier.results) if earlier else {}
        for name in self.analyses:
            compute: Callable[[Batch], Results] = partial(self._computed, name)
            if self.on_gpu and find(name).runs_on_gpu:
                compute = partial(self.on_gpu.computed, name, compute, steps=steps)
            if earlier is None or name not in earlier.held:
                results |= compute(batch)
            elif (missing := ~earlier.held[name]).any():
                found = compute(replace(batch, inputs=batch.inputs.compress(missing, axis=1)))
                for key in found.keys() & earlier.results.keys():
                    results[key][missing] = found[key]
        if self.settings.outputs:
            from sweep.analyses.outputs import static_results

            results |= static_results(self.model, self.settings, batch.inputs)
        return results

    def _computed(self, analysis: str, batch: Batch) -> Results:
        results = {} if batch.cancel[0] else find(analysis).compute(self.model, self.settings, batch)
        if not self.settings.outputs:
            return results
        from sweep.analyses.outputs import with_outputs

        return with_outputs(self.model, self.settings, analysis, batch, results)

    def _pieces(self, index: int, block: Block, values: Mapping[str, Any], results: Results) -> Results:
        position = self.chunking.position(index)
        copied = {COPIED: np.asarray(results[COPIED].sum())} if COPIED in results else {}
        return copied | {
            output.name: output.variable.as_stored(
                results[output.name] if output.value is None else values[output.value]
            ).reshape(output.shape(block.shape))
            for output in self.outputs
            if output.is_filled_by(position)
        }

    def _encoded(self, index: int, pieces: Results) -> tuple[dict[str, bytes], Counts]:
        counts = {o.name: tally(pieces[o.name]) for o in self.outputs if _is_counted(o)}
        counts |= {COPIED: {1: int(pieces[COPIED])}} if COPIED in pieces else {}
        return encode_chunk(self.outputs, self.chunking, index, pieces), counts

    def _save(self, files: Files, index: int, contents: dict[str, bytes], counts: Counts) -> None:
        with storage_errors(files.location, before_work=False):
            self._check_store(files)
            commit(files, index, self.fingerprint, contents, counts)
            if self.carry:
                files.remove([checkpoint_key(index)])

    def _check_store(self, files: Files) -> None:
        """Without this, a worker on another file system would fill a private folder of the same name."""
        [content] = files.read([KEY])
        if content is None or fingerprint(content) != self.fingerprint:
            found = "there is none" if content is None else "it holds another sweep"
            raise RunError(
                f"A worker on {socket.gethostname()} cannot see the store {files.location}: from there, "
                f"{found}. Put the store where every worker has it under the same path, such as a shared "
                "file system or s3://, and do not move or overwrite it during a run."
            )


def _fetched(blocks: Iterable[Block]) -> Earlier | None:
    if not (parts := [block.earlier() for block in blocks if block.earlier]):
        return None
    return Earlier._make(
        {name: np.concatenate([own[name] for own in side]) for name in side[0]}
        for side in zip(*parts, strict=True)
    )


def _is_counted(output: Output) -> bool:
    return output.value is None and (output.variable.classes is not None or output.name in COUNTED)
