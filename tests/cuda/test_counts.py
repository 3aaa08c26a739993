"""What can be counted without a device: copies, launches, waits and atomics."""

import sys

import numpy as np
import pytest

import gpumvq
from gpumvq.backends import choose
from gpumvq.backends.cuda import mapping, transfer
from gpumvq.backends.protocol import Counting
from gpumvq.options import Options
from tests.pictures import DITHERS, assert_same, photo


def enlarged(times):
    """The same colours in more pixels."""
    return np.tile(photo(41, 29), (times, times, 1))


@pytest.mark.parametrize("dither", DITHERS)
def test_a_host_image_crosses_the_bus_once_each_way(ledger, dither):
    pixels = enlarged(14)
    gpumvq.quantize(pixels, 8, backend="cuda", dither=dither)
    assert ledger.uploads.count(pixels.nbytes) == ledger.downloads.count(pixels.size // 3) == 1
    assert sum(ledger.uploads) < 1.5 * pixels.nbytes
    assert max(ledger.downloads) == pixels.size // 3


def test_a_device_image_does_not_cross_it(ledger):
    held = sys.modules["cupy"].asarray(enlarged(14))
    gpumvq.quantize(held[:4], 8)  # the first use checks the GPU, and sends the metric's tables
    ledger.clear()
    gpumvq.quantize(held, 8)
    assert max(ledger.uploads + ledger.downloads) < held.size // 3 // 2


@pytest.mark.parametrize("dither", DITHERS)
def test_launches_and_waits_are_few_and_do_not_grow(ledger, dither):
    counts = []
    for times in (1, 2, 14):
        ledger.clear()
        gpumvq.quantize(enlarged(times), 16, backend="cuda", dither=dither, space="srgb")
        counts.append((len(ledger.launches), ledger.syncs))
    assert counts[2][0] <= counts[1][0] + 1 <= (60 if dither == "diffusion" else 30)
    assert counts[2][1] <= counts[1][1] + 1 <= 30


def test_a_flat_image_sends_few_atomics(ledger):
    backend, flat = choose(Options(backend="cuda")), np.full((512, 512, 3), 77, np.uint8)
    assert backend.histogram(backend.load(flat), Counting(64)).counts.tolist() == [512 * 512]
    assert 0 < ledger.atomics < 512 * 512 / 50


def test_an_image_larger_than_free_memory_goes_through_in_tiles(ledger, monkeypatch):
    pixels, options = enlarged(40), {"palette": photo(3, 3).reshape(-1, 3), "dither": "none"}
    monkeypatch.setattr(transfer, "RESERVED_BYTES", 4_000_000)
    monkeypatch.setitem(mapping.TABLE_PIXELS, "none", 1 << 40)
    ledger.capacity = ledger.used + 5_500_000
    assert pixels.nbytes > 5_500_000
    result = gpumvq.quantize(pixels, backend="cuda", **options)
    assert_same(result, gpumvq.quantize(pixels, backend="native", **options))


def test_work_runs_on_the_arrays_device_and_the_current_stream(ledger):
    cupy = sys.modules["cupy"]
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream()
        stream.__enter__()
        held = cupy.asarray(photo(30, 20))
    result = gpumvq.quantize(held, 8, backend="cuda")
    assert (result.indices.device.id, cupy.cuda.Device().id) == (1, 0)
    assert {used for _, used in ledger.log} == {stream}
    with cupy.cuda.Device(1):
        stream.__exit__()


def test_host_frames_are_copied_while_the_one_before_is_worked_on(ledger):
    frames = [np.roll(photo(64, 48), step, axis=1) for step in range(6)]
    list(gpumvq.Quantizer(8, backend="cuda", dither="none").frames(frames))
    events = [event for event in ledger.log if event[0] in ("pinned copy", "assign_nearest")]
    assert [name[0] for name, _ in events] == list("ppapapapapaa")
    assert events[0][1] is not events[-1][1]
    assert ledger.allocations.count(frames[0].nbytes) == 3  # two in turn, and the one on show
