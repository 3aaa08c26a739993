"""What can be counted without a device: copies, launches, waits and atomics."""

import io
import sys
import types

import numpy as np
import pytest

import gpumvq
from gpumvq import backends
from gpumvq.backends import choose
from gpumvq.backends.cuda import mapping, runtime, transfer
from gpumvq.backends.protocol.counting import HistogramSettings
from gpumvq.options import Options
from tests.cuda.simulator.machine import machine
from tests.pictures import DITHERS, assert_same, disc, noise, photo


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
        waves = ledger.launches.count("diffuse")  # these go by the strips, which are bounded
        assert waves <= 20
        counts.append((len(ledger.launches) - waves, ledger.syncs))
    # Two more launches fill the table of nearest colours for a larger image.
    assert counts[2][0] <= counts[1][0] + 3 <= 60
    assert counts[2][1] <= counts[1][1] + 1 <= 19


@pytest.mark.parametrize("colors", [16, 64, 256])
@pytest.mark.parametrize("grain", [1, 60], ids=["photo", "many cells"])
def test_the_cells_of_a_large_image_stay_on_the_device(ledger, colors, grain):
    # From this size up, a histogram is taken from the same number of pixels.
    pixels = photo(900, 600) // 5 * 4 + noise(600, 900, 3) % grain // 2
    held = sys.modules["cupy"].asarray(pixels)
    gpumvq.quantize(held[:30, :30], 8)
    ledger.clear()
    result = gpumvq.quantize(held, colors, dither="none")
    assert sum(ledger.downloads) <= 320_000
    assert ledger.syncs <= 19
    expected = gpumvq.quantize(pixels, colors, dither="none", backend="native")
    assert_same(result, expected)
    with sys.modules["cupy"].cuda.Stream():
        assert result.quality == expected.quality


def test_a_flat_image_sends_few_atomics(ledger):
    backend, flat = choose(Options(backend="cuda")), np.full((512, 512, 3), 77, np.uint8)
    assert backend.histogram(
        backend.load(flat), HistogramSettings(64)
    ).on_host().counts.tolist() == [512 * 512]
    assert 0 < ledger.atomics < 512 * 512 / 50


def test_an_image_larger_than_free_memory_goes_through_in_tiles(ledger, monkeypatch):
    pixels, options = enlarged(40), {"palette": photo(3, 3).reshape(-1, 3), "dither": "none"}
    monkeypatch.setattr(transfer, "RESERVED_BYTES", 4_000_000)
    monkeypatch.setattr(transfer, "LEAST_TILE", 1000)
    monkeypatch.setattr(mapping, "TABLE_PIXELS", 1 << 40)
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
    assert {used for _, used in ledger.log} == {stream.ptr}
    with cupy.cuda.Device(1):
        stream.__exit__()


def test_device_frames_are_scaled_before_they_come_to_the_host(ledger):
    frames = [np.roll(photo(320, 240), 9 * step, axis=1) for step in range(3)]
    held = [sys.modules["cupy"].asarray(frame) for frame in frames]
    options = {"colors": 16, "crop": "300x200+5+5", "width": 60, "rotate": 90}
    gpumvq.animate(held, found := io.BytesIO(), **options)
    assert max(ledger.downloads) < frames[0].nbytes / 4
    gpumvq.animate(frames, wanted := io.BytesIO(), **options)
    assert found.getvalue() == wanted.getvalue()


def test_the_self_check_launches_every_kernel_and_diffuses_across_warps_and_blocks(
    ledger, monkeypatch
):
    grids, real = [], mapping.launch_grid
    monkeypatch.setattr(mapping, "launch_grid", lambda *a: grids.append(a[1:3]) or real(*a))
    assert backends.why_not("cuda") is None
    assert set(ledger.launches) >= set(runtime.kernels())
    assert all(blocks > 1 and threads > runtime.WARP for blocks, threads in grids)


def test_diffusion_at_24_megapixels_takes_few_serial_steps_on_many_blocks():
    for height, width in ((4000, 6000), (4000, 6056)):
        _, strip_rows, chunk_steps, launches = mapping.schedule(height, width, 256)
        assert chunk_steps * launches <= 20_000
        assert height / strip_rows > 30
        assert launches <= 140
    assert mapping.schedule(4000, 6000, 65536)[2] <= 128


def test_a_large_palette_is_searched_in_bounded_launches(ledger, monkeypatch):
    monkeypatch.setattr(mapping, "MOST_SEARCHING", 300 * 41 * 16)
    options = {"palette": noise(300, 3), "dither": "none"}
    result = gpumvq.quantize(photo(41, 70), backend="cuda", **options)
    assert ledger.launches.count("assign_nearest") == 5
    assert_same(result, gpumvq.quantize(photo(41, 70), backend="numpy", **options))


def test_a_fixed_palettes_tables_are_sent_once(ledger):
    quantizer = gpumvq.Quantizer(palette="000 fff f00", backend="cuda")
    quantizer.quantize(photo(20, 10))
    ledger.clear()
    quantizer.quantize(photo(20, 10))
    assert ledger.uploads == [600]


def test_an_overflowing_histogram_stops_probing(ledger, monkeypatch):
    monkeypatch.setattr("gpumvq.backends.cuda.cells.FIRST_TABLE_BITS", 4)
    backend = choose(Options(backend="cuda"))
    assert len(backend.histogram(backend.load(noise(60, 60, 3)), HistogramSettings(256))) > 3500
    # Five tables, each at up to 128 probes a pixel, would take 1,500,000.
    assert ledger.atomics < 250_000


def test_a_tensor_may_be_reused_on_its_owners_stream_as_soon_as_the_call_returns(ledger):
    cupy = sys.modules["cupy"]

    class Tensor:
        array = cupy.asarray(photo(30, 20))

        def __dlpack__(self, **options):
            return self.array.__dlpack__(**options)

        def __dlpack_device__(self):
            return 2, 0

    gpumvq.quantize(Tensor(), 8)
    other = cupy.cuda.Stream(non_blocking=True)
    machine.enqueue(other.ptr, [Tensor.array.data.ptr])  # it fails if a kernel may still be reading


def test_indices_on_another_device_are_fetched_on_its_stream(ledger):
    with sys.modules["cupy"].cuda.Device(1):
        resident = sys.modules["cupy"].asarray(photo(30, 20))
    result = gpumvq.quantize(resident, 8)
    assert result.indices.device.id == 1
    np.testing.assert_array_equal(result.to_array(), gpumvq.quantize(photo(30, 20), 8).to_array())


@pytest.mark.parametrize("protocol", ["__dlpack__", "__cuda_array_interface__"])
def test_a_tensor_on_another_device_is_worked_on_there(ledger, protocol):
    cupy = sys.modules["cupy"]
    with cupy.cuda.Device(1):
        resident = cupy.asarray(photo(30, 20))
    names = [protocol] + ["__dlpack_device__"] * (protocol == "__dlpack__")
    tensor = types.SimpleNamespace(**{name: getattr(resident, name) for name in names})
    result = gpumvq.quantize(tensor, 8)
    assert result.indices.device.id == 1
    assert not ledger.peer_copies


@pytest.mark.parametrize("option", ["matte", "background"])
def test_blending_stays_on_the_device(ledger, option):
    held = sys.modules["cupy"].asarray(np.tile(disc(32), (8, 8, 1)))
    result = gpumvq.quantize(held, 8, **{option: "navy"})
    assert result.backend == "cuda"
    assert max(ledger.downloads) < held.size // 4
    assert_same(result, gpumvq.quantize(held.get(), 8, **{option: "navy"}))


@pytest.mark.parametrize("dither", DITHERS)
def test_a_given_palette_needs_no_wait_from_the_second_image_on(ledger, dither):
    held = sys.modules["cupy"].asarray(enlarged(3))
    quantizer = gpumvq.Quantizer(palette="000 fff f00 08f", dither=dither)
    quantizer.quantize(held)
    ledger.clear()
    result = quantizer.quantize(held)
    assert (ledger.syncs, ledger.downloads) == (0, [])
    assert result.quality == quantizer.quantize(held.get()).quality


def test_a_tensor_goes_in_and_out_with_no_trip_through_the_host(ledger):
    planes = enlarged(14).transpose(2, 0, 1) / np.float32(255)
    held = sys.modules["cupy"].asarray(planes)
    shown = gpumvq.quantize(held, 8, channels_first=True).to_array(like=held)
    assert max(ledger.downloads) < held.size // 3 // 2
    assert (type(shown), shown.dtype) == (type(held), held.dtype)
    expected = gpumvq.quantize(enlarged(14), 8).to_array().transpose(2, 0, 1)
    np.testing.assert_array_equal(np.rint(shown.get() * 255), expected)


def test_auto_counts_1080p_frames_as_large(ledger):
    assert backends.expect(Options(), 600 * 1920 * 1080, 1920 * 1080) == "cuda"
