import math

import numpy as np
import pytest

from sweep import load_model
from sweep.plan import make_plan
from sweep.space.chunking import Chunking, Part


def test_chunks_cover_any_space_once_and_keep_to_their_size():
    random = np.random.default_rng(0)
    for _ in range(200):
        shape = tuple(random.integers(1, 9, random.integers(0, 5)).tolist())
        most = int(random.integers(1, 200))
        chunking = Chunking.of_at_most(most, shape)
        visits = np.zeros(shape, int)
        for index in range(chunking.count):
            visits[chunking.region(index)] += 1
        assert (visits == 1).all()
        assert math.prod(chunking.chunks) <= most


@pytest.mark.parametrize(("count", "total"), [(1, 1), (3, 8), (100, 7), (4096, 64)])
def test_parts_share_out_every_chunk_evenly(count, total):
    shares = [list(Part(number, total).indices(count)) for number in range(1, total + 1)]
    assert sorted(index for share in shares for index in share) == list(range(count))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize("total", [2, 4, 8, 10])
def test_parts_share_a_slow_column_and_a_slow_band(total):
    """With as many chunks in a row as there are parts, plain turn-taking gives one part a whole column."""
    rows = 400
    for number in range(1, total + 1):
        row, column = np.divmod(list(Part(number, total).indices(rows * total)), total)
        assert (row < 30).sum() == 30
        assert 0.75 < (column == 0).sum() / (rows / total) < 1.25


def chunking_of(side, **solver):
    values = {name: np.linspace(0.1, 0.3, side) for name in ("a12", "a13", "a23")}
    return make_plan(load_model("mutualism"), values, ["endpoint"], solver).chunking


def test_a_small_but_slow_sweep_spreads_over_cores():
    assert chunking_of(16, t_max=1e5, dt=0.01).count >= 16


def test_a_billion_sets_make_a_modest_number_of_modest_chunks():
    chunking = chunking_of(1000, t_max=10, dt=0.01)
    assert chunking.count < 20_000
    assert chunking.sets_in(0) < 500_000
