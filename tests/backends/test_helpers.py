"""The native back end's helper threads, which outlive a call by a moment."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")

START = """
import os, signal, time, numpy, gpumvq
signal.alarm(60)
pixels = numpy.random.default_rng(0).integers(0, 256, (500, 600, 3), numpy.uint8)
def indices(): return gpumvq.quantize(pixels, 16, backend="native", threads=4).indices.tobytes()
def count(): return len(os.listdir("/proc/self/task"))
"""


def run(script):
    subprocess.run([sys.executable, "-c", START + script], check=True)


def test_none_is_left_at_rest():
    run("""
before = count()
indices()
while count() > before: time.sleep(0.01)
""")


def test_a_child_forked_straight_after_a_call_starts_its_own():
    run("""
import threading
def most_threads(seen):
    while True: seen.append(count())
for _ in range(5):
    expected = indices()
    if not os.fork():
        signal.alarm(20)
        seen = []
        threading.Thread(target=most_threads, args=[seen], daemon=True).start()
        while max(seen, default=0) < 5:  # these two and three helpers, or the alarm ends it
            assert indices() == expected
        os._exit(0)
    assert os.wait()[1] == 0
""")
