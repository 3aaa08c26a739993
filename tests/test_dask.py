import json
import os
import signal
import socket
import weakref

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import gpumvq
from tests import processes
from tests.cli.test_batch import contents, fill
from tests.pictures import DITHERS, assert_same, disc, landscape, noise, photo


@pytest.fixture
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings) as cluster:
        yield cluster


@pytest.mark.parametrize("dither", DITHERS)
@pytest.mark.parametrize(
    ("pixels", "chunks", "options"),
    [
        (landscape(1203, 905), (130, 500, 3), {}),
        (disc(), (7, 20, 2), {"colors": 16}),
        (photo(), (33, 150, 3), {"method": "tree", "bins": 100, "colors": 25}),
        (photo()[..., 0] / 255, (11, 40), {"quality": 60, "keep": ["f00"]}),
        (disc(), (9, 64, 4), {"palette": noise(300, 3)}),
        (noise(50, 50, 3) % 3, (1, 50, 3), {}),
    ],
)
def test_it_equals_the_one_machine_result(dither, pixels, chunks, options):
    result = gpumvq.dask.quantize(da.from_array(pixels, chunks), dither=dither, **options)
    expected = gpumvq.quantize(pixels, dither=dither, **options)
    assert isinstance(result.indices, da.Array)
    assert_same(result, expected)
    assert result.quality == expected.quality
    np.testing.assert_array_equal(result.to_array(), expected.to_array())


def test_the_indices_are_lazy():
    loaded = []

    def load(block, block_id=None):
        loaded.append(block_id)
        return block

    array = da.from_array(photo(), (10, 150, 3)).map_blocks(load, meta=photo()[:0, :0, :0])
    with dask.config.set(scheduler="sync"):
        indices = gpumvq.dask.quantize(array, 8, dither="ordered").indices
        loaded.clear()
        indices[25].compute()
    assert loaded == [(2, 0, 0)]


def test_diffusion_does_not_load_tiles_long_before_their_turn():
    alive, most = weakref.WeakValueDictionary(), []

    def load(block, block_id=None):
        alive[block_id] = block = block.copy()
        most.append(len(alive))
        return block

    array = da.from_array(photo(2000, 1200), (30, -1, 3)).map_blocks(load, meta=photo()[:0, :0, :0])
    indices = gpumvq.dask.quantize(array, 8, backend="native").indices
    most.clear()
    indices.max().compute(scheduler="threads", num_workers=4)
    assert len(most) == 40
    assert max(most) <= 6


@pytest.mark.parametrize(
    ("array", "cause"),
    [(photo(), "Dask array"), (da.zeros((4, 4, 2)), "shape"), (da.full((4, 4), np.nan), "NaN")],
)
def test_bad_input_names_its_cause(array, cause):
    with pytest.raises(gpumvq.InputError, match=cause):
        gpumvq.dask.quantize(array)


def test_an_array_that_lives_on_a_cluster(cluster):
    with Client(cluster):
        array = da.from_array(photo(), (9, 70, 3)).persist()
        for dither in DITHERS:
            result = gpumvq.dask.quantize(array, 16, dither=dither)
            assert_same(result, gpumvq.quantize(photo(), 16, dither=dither))


def test_a_batch_loses_no_file_when_a_worker_is_killed(cluster, run, tmp_path):
    fill(tmp_path / "in", [f"{n}.png" for n in range(40)], photo(450, 300))
    with Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
    words = "quantize", "in", "-o", "out", "--json", "--scheduler", cluster.scheduler_address
    with processes.start(*words, stdout=-1) as process:
        records = [process.stdout.readline() for _ in range(4)]
        os.kill(victim, signal.SIGKILL)
        records += process.stdout.readlines()
    assert process.returncode == 0
    assert [json.loads(record)["status"] for record in records] == ["written"] * 40
    run("quantize", "in", "-o", "here")
    assert contents("here").items() <= contents("out").items()


def test_no_scheduler_is_a_clear_error(run, tmp_path, monkeypatch):
    monkeypatch.setattr("gpumvq.batch.cluster._CONNECT_SECONDS", 0.5)
    fill(tmp_path, ["a.png"])
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        status, _, errors = run("quantize", "a.png", "--scheduler", address)
    assert status == 1
    assert "no Dask scheduler answers" in errors


@pytest.mark.parametrize("sharing", ["a mean", "columns", "none"])
def test_diffusion_reads_each_chunk_once(sharing):
    reads = []

    def read(block, block_id):
        reads.append(block_id)
        return block

    pixels = photo(60, 80)
    source = dask.array.from_array(pixels, (80, 6, 3) if sharing == "columns" else (2, 60, 3))
    source = source.map_blocks(read, meta=pixels[:0]).rechunk((2, 60, 3))
    source = (source // 2 + source.mean().astype(np.uint8) // 2) if sharing == "a mean" else source
    expected = gpumvq.quantize(source.compute(scheduler="sync"), 8)
    result = gpumvq.dask.quantize(source, 8)
    reads.clear()
    np.testing.assert_array_equal(result.indices.compute(scheduler="sync"), expected.indices)
    assert len(reads) == len(set(reads)) == (10 if sharing == "columns" else 40)
