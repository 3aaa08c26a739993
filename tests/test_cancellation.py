"""Every job stops when told, and leaves its outputs whole or absent.

Each is told once it has worked for a while. What it does afterwards is counted in processor time,
which a busy machine does not stretch.
"""

import contextlib
import io
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from fractions import Fraction

import av
import numpy as np
import psutil
import pytest
from PIL import Image

import gpumvq
from gpumvq import cancellation
from gpumvq.machine import cores
from gpumvq.progress import ignore_progress, run_in_parallel
from tests.pictures import DANDELIONS, decoded, encoded, noise, photo
from tests.processes import start, wait_for
from tests.video.clips import write_movie

WORK_SECONDS = 0.8  # The shortest of the jobs takes about 1.3 s on a fast processor.
MOST_SECONDS_AFTER = 1 * min(cores(), 2)  # each job is given at most two threads


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    large = np.asarray(Image.open(DANDELIONS).resize((4000, 3000)))
    large = encoded(large - large // 16 + noise(3000, 4000, 3) // 16, "JPEG", quality=90)
    for name in ("few", "many"):
        (folder / name).mkdir()
    (folder / "large.jpg").write_bytes(large)
    for name, count in (("few", 3), ("many", 40)):
        for number in range(count):
            os.link(folder / "large.jpg", folder / name / f"{number}.jpg")
    frames = [np.roll(photo(640, 360), 5 * step, axis=1) for step in range(12)]
    for name, own in (("moving", frames), ("still", frames[:1] * 12)):
        short = write_movie(folder / "short.avi", own, codec="mpeg4", layout="yuv420p")
        repeated(short, folder / f"{name}.avi", times=1000)
    return folder


def repeated(short, long, times):
    with av.open(str(short)) as source, av.open(str(long), "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        packets = [(bytes(packet), packet.is_keyframe) for packet in source.demux() if packet.size]
        for number, (data, is_keyframe) in enumerate(packets * times):
            packet = av.Packet(data)
            packet.stream, packet.is_keyframe = stream, is_keyframe
            packet.pts, packet.dts, packet.time_base = number, number, Fraction(1, 25)
            target.mux(packet)


def processor_seconds(process):
    """With those of its children, alive or reaped."""
    total = 0.0
    for one in [process, *process.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            total += sum(one.cpu_times()[:4])
    return total


def once_busy(process, since=0.0):
    def is_busy():
        assert process.status() != psutil.STATUS_ZOMBIE, "it ended before it could be told"
        return processor_seconds(process) > since + WORK_SECONDS

    wait_for(is_busy, seconds=15)
    return processor_seconds(process)


COMMANDS = [
    "quantize large.jpg -o OUT/a.png --effort 5",
    "quantize large.jpg -o OUT/a.png --max-size 500kB",
    "quantize large.jpg -o OUT/a.png --colors 65536",
    "quantize large.jpg -o OUT/a.png --backend numpy --effort 1",
    "quantize large.jpg -o OUT/a.gif --effort 5",
    "quantize large.jpg -o OUT/a.webp --effort 1",
    "quantize large.jpg -o OUT/a.tiff --colors 65536 --dither none",
    "quantize large.jpg -o OUT/a.bmp --backend numpy --dither ordered",
    "quantize few -o OUT --effort 4",
    "quantize many -o OUT --effort 4",
    "quantize many -o OUT --shared-palette",
    "palette many -o OUT/a.gpl",
    "video moving.avi -o OUT/a.gif",
    "video moving.avi -o OUT/a.apng",
    "video moving.avi -o OUT/a.webp",
    "video moving.avi -o OUT/frames",
    "video moving.avi -o OUT/a.gif --start 470",
    "video moving.avi -o OUT/a.gif --max-size 900MB --bounce",
    "video still.avi -o OUT/a.gif",
    "video many -o OUT/a.gif --effort 5",
]


@pytest.mark.parametrize(
    ("line", "told"),
    [
        *((line, signal.SIGINT) for line in COMMANDS),
        *((line, signal.SIGTERM) for line in COMMANDS[::3]),
    ],
)
def test_a_command(inputs, tmp_path, line, told):
    words = line.replace("OUT", str(tmp_path)).split()
    with start(*words, "--threads", 2, cwd=inputs) as child:
        process = psutil.Process(child.pid)
        before = once_busy(process)
        family = process.children(recursive=True)
        child.send_signal(told)
        wait_for(lambda: process.status() == psutil.STATUS_ZOMBIE, seconds=20)
        assert sum(process.cpu_times()[:4]) - before < MOST_SECONDS_AFTER
        assert b"Traceback" not in child.stderr.read()
    assert child.returncode == 128 + told
    assert not any(member.is_running() for member in family)
    for path in tmp_path.iterdir():
        assert decoded(path).shape == (3000, 4000, 3)


_INTERRUPTED_IMPORT = """
import signal, sys
from gpumvq import cli, cancellation

def command():
    try:
        signal.raise_signal({told})
    except BaseException:
        {reaction}
    cancellation.check()
    return 0

sys.exit(cli.guarded(command))
"""


@pytest.mark.parametrize("told", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("reaction", ["raise ImportError", "pass"])
def test_a_signal_that_a_loading_extension_loses(told, reaction):
    program = _INTERRUPTED_IMPORT.format(told=int(told), reaction=reaction)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert done.returncode == 128 + told
    assert b"Traceback" not in done.stderr


def test_a_signal_that_a_fork_drops(inputs, tmp_path):
    program = (
        "import os, signal, sys; from gpumvq import cli;"
        "os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT));"
        "sys.exit(cli.main())"
    )
    words = "quantize", inputs / "many", "-o", tmp_path, "--threads", "2"
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"gpumvq: interrupted\n")


@pytest.fixture(scope="module")
def service():
    with start("serve", "--port", 0, stdout=subprocess.DEVNULL) as child:
        try:
            port = int(child.stderr.readline().rsplit(b":", 1)[1].strip(b"/\n"))
            yield psutil.Process(child.pid), port
        finally:
            child.kill()


@pytest.mark.parametrize(
    ("route", "name"),
    [
        ("quantize?effort=5", "large.jpg"),
        ("quantize?colors=65536", "large.jpg"),
        ("quantize?format=webp&effort=1", "large.jpg"),
        ("quantize?format=gif&effort=5", "large.jpg"),
        ("quantize?format=tiff&colors=65536&dither=none", "large.jpg"),
        ("quantize?backend=numpy&effort=1", "large.jpg"),
        ("palette?colors=65536", "large.jpg"),
        ("video?duration=30&effort=5", "moving.avi"),
        ("video?duration=30&format=apng&backend=numpy", "moving.avi"),
        ("video?duration=30&format=webp", "moving.avi"),
    ],
)
def test_a_request_whose_client_leaves(inputs, service, route, name):
    process, port = service
    body = (inputs / name).read_bytes()
    head = f"POST /v1/{route} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {len(body)}\r\n\r\n"
    idle = processor_seconds(process)
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(head.encode() + body)
        before = once_busy(process, idle)
    wait_for(lambda: b"gpumvq_pixels_in_flight 0.0" in metrics(port))
    assert processor_seconds(process) - before < cores()
    assert not process.children()


def metrics(port):
    with socket.create_connection(("127.0.0.1", port)) as connection:
        time.sleep(0.1)
        connection.sendall(b"GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
        return connection.makefile("rb").read()


@pytest.mark.parametrize(
    "work",
    [
        lambda: gpumvq.quantize(photo()),
        lambda: gpumvq.animate(iter([photo()] * 9), io.BytesIO()),
        lambda: run_in_parallel(lambda _: [1], range(9), 3, ignore_progress),
    ],
)
def test_every_thread_heeds_its_starters_signal(work):
    told = threading.Event()
    told.set()
    with pytest.raises(cancellation.Cancelled):
        cancellation.call_cancellable(told, work)


def test_steps_on_many_threads_take_each_item_once():
    taken = []
    run_in_parallel(lambda item: [taken.append(item) or 1], range(5000), 8, ignore_progress)
    assert sorted(taken) == list(range(5000))


def test_a_clusters_workers_stop_when_the_command_is_interrupted(inputs, tmp_path):
    from distributed import LocalCluster

    where = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as cluster:
        state = cluster.workers[0].state
        flags = "--effort", 5, "--scheduler", cluster.scheduler_address
        with start("quantize", inputs / "few", "-o", tmp_path, *flags) as child:
            wait_for(lambda: state.executing_count)
            child.send_signal(signal.SIGINT)
        before = time.process_time()
        wait_for(lambda: not state.executing_count)
        assert time.process_time() - before < 1.5
    assert not list(tmp_path.iterdir())
