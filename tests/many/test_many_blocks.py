"""Blocks: how they are read, who fits them, and what is kept when a run is interrupted."""

import os
import tracemalloc
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from evaluation.test_outages import dask_cluster
from hypothesis import given
from hypothesis import strategies as st
from many_models import P0, T, assert_same, decay, decays, fit

import bgo
from bgo.model.reading.stacks import Stack

_, Y = decays((7, 10))
Y[2] = np.random.default_rng(0).normal(size=Y[2].shape)  # whose fits depend on the seed


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("bgo.fitting.many.door.MOST_SETS", 16)
    monkeypatch.setattr("bgo.model.reading.stacks.FETCHED", 600)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(1, 30), st.randoms())
def test_blocks_are_the_rows_in_order(shape, size, random):
    axes = random.sample(range(len(shape)), len(shape))
    whole = np.arange(np.prod(shape)).reshape(shape)
    sets = [shape[a] if shape[a] > 1 else random.randint(1, 3) for a in axes[:-1]]
    blocks = list(Stack(whole, "y").blocks(sets, axes, size))
    expected = np.broadcast_to(whole.transpose(axes), (*sets, shape[axes[-1]]))
    np.testing.assert_array_equal(np.vstack(blocks), expected.reshape(-1, shape[axes[-1]]))
    assert all(len(block) == size for block in blocks[:-1])


def test_the_result_depends_on_the_seed_alone(small_blocks, tmp_path):
    fits = fit(Y, rng=None)
    np.save(tmp_path / "y.npy", Y)
    assert_same(fit(np.load(tmp_path / "y.npy", mmap_mode="r"), rng=fits.seed), fits)
    assert_same(fit(da.from_array(Y, chunks=(3, 4, 9)), rng=fits.seed), fits)
    with ThreadPoolExecutor(3) as pool:
        assert_same(fit(Y, workers=pool, rng=fits.seed), fits)
    assert not np.array_equal(fit(Y, rng=fits.seed + 1).x, fits.x)


def test_processes_give_the_same_and_survive_a_death(small_blocks, tmp_path):
    parent, token = os.getpid(), tmp_path / "token"
    token.touch()

    def model(t, height, rate, floor):
        if os.getpid() != parent and token.exists():
            token.unlink(missing_ok=True)
            os._exit(1)
        return height * np.exp(-rate * t) + floor

    assert_same(fit(Y, model=model, workers=2), fit(Y))
    assert not token.exists()


def test_a_model_that_always_kills_its_worker_ends_the_run():
    parent = os.getpid()

    def model(t, height, rate, floor):
        return height * np.exp(-rate * t) + floor if os.getpid() == parent else os._exit(3)

    with pytest.raises(BrokenExecutor, match="exit code 3") as raised:
        fit(Y, model=model, workers=1)
    assert (raised.value.bgo_result.doubts == bgo.Doubt.NOT_FITTED).all()


def test_a_dask_cluster_gives_the_same(small_blocks, tmp_path):
    with dask_cluster(2, tmp_path) as client:
        fits = fit(da.from_array(Y, chunks=(4, 10, 24)), workers=client.get_executor())
    assert_same(fits, fit(Y))


@pytest.mark.parametrize("threads", [0, 1])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, KeyError])
def test_an_interruption_keeps_the_finished_sets(small_blocks, stop, threads):
    starts = np.tile(P0, (7, 10, 1))
    starts[5, 0, 0] = 7.25  # in the fourth block

    def model(t, height, rate, floor):
        if (height == 7.25).any():
            raise stop
        return decay(t, height, rate, floor)

    with ThreadPoolExecutor(1) as pool, pytest.raises(stop) as raised:
        fit(Y, starts, model=model, workers=pool if threads else None)
    kept, done = raised.value.bgo_result, np.arange(70).reshape(7, 10) < 48
    np.testing.assert_array_equal(kept.x[done], fit(Y, starts).x[done])
    assert ((kept.doubts == bgo.Doubt.NOT_FITTED) == ~done).all()
    assert np.isnan(kept.x[~done]).all() and not kept.success[~done].any()


def test_the_progress_bar_counts_sets_and_nothing_is_printed_without_it(small_blocks, capsys):
    fit(Y[:3])
    assert capsys.readouterr() == ("", "")
    fit(Y[:3], progress=True)
    assert "30/30" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["memory map", "dask"])
def test_a_large_stack_is_never_held_whole(kind, monkeypatch, tmp_path):
    monkeypatch.setattr("bgo.fitting.many.door.MOST_VALUES", 2**14)
    monkeypatch.setattr("bgo.model.reading.stacks.FETCHED", 2**16)
    shape, t = (40, 50, 1000), np.linspace(0, 1, 1000)
    if kind == "dask":
        y = da.ones(shape, chunks=(1, 50, 1000)) * t
    else:
        y = np.memmap(tmp_path / "y", np.float32, "w+", shape=shape)
        y[:] = t
    tracemalloc.start()
    try:
        fits = fit(y, [1], model=lambda t, a: a * t, x=t, bounds=None, method="local")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(fits.x, 1, rtol=1e-6)
    assert peak < 8 * np.prod(shape) / 3


def test_workers_get_only_a_few_blocks_ahead(small_blocks):
    read, seen = [], []

    class Stored:  # as an array in a file
        shape, dtype, chunks = (160, T.size), np.dtype(float), None

        def __getitem__(self, index):
            read.append(index)
            return np.resize(Y[0], self.shape)[index]

    def model(t, height, rate, floor):
        seen.append(len(read))
        return decay(t, height, rate, floor)

    with ThreadPoolExecutor(1) as pool:
        assert fit(Stored(), P0, model=model, method="local", workers=pool).success.all()
    assert len(read) == 7 and {2, 4, 7} <= set(seen)
