"""The service on loopback: 32 clients, with a quarter of the requests damaged."""

import http.client
import re
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

from benchmarks.common import Data, command, race, run, table, target

_CLIENTS, _GOOD_REQUESTS = 32, 50
_ROUNDS = 4

Request = tuple[bytes, bytes | None]  # a body, and the right reply unless it is damaged


def _ask(port: int, request: Request) -> tuple[float, bool]:
    started, connection = (
        time.perf_counter(),
        http.client.HTTPConnection("127.0.0.1", port, timeout=120),
    )
    connection.request("POST", "/v1/quantize", request[0])
    response = connection.getresponse()
    reply = response.read()
    connection.close()
    is_right = (
        reply == request[1] if request[1] else 400 <= response.status < 500 and b"detail" in reply
    )
    return time.perf_counter() - started, is_right


def _load(port: int, requests: list[Request]) -> tuple[float, np.ndarray, int]:
    """The seconds taken, the good requests' latencies, and the number of wrong replies."""
    started = time.perf_counter()
    with ThreadPoolExecutor(_CLIENTS) as pool:
        latencies, right = np.array(list(pool.map(lambda r: _ask(port, r), requests))).T
    good = [reply is not None for _, reply in requests]
    return time.perf_counter() - started, latencies[good], int((right == 0).sum())


def measure(data: Data) -> None:
    inputs, outputs = data.scratch / "inputs", data.scratch / "outputs"
    inputs.mkdir()
    for number in range(_GOOD_REQUESTS):
        shutil.copy(data.small()[number % len(data.small())], inputs / f"{number}.png")
    batch = race(
        {"": lambda: run("gpumvq", "quantize", inputs, "-o", outputs, "-f")}, data.repeats
    )[""]
    requests: list[Request] = []
    for number, path in enumerate(sorted(inputs.iterdir())):
        body = path.read_bytes()
        requests.append((body, (outputs / path.name).read_bytes()))
        if number % 3 == 0:
            requests.append((body[: len(body) // 2] if number % 2 else body[100:], None))

    serve = command("gpumvq", "serve", "--port", 0)
    with psutil.Popen(
        serve, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            port = int(re.findall(r":(\d+)/", server.stderr.readline())[0])
            threading.Thread(target=server.stderr.read, daemon=True).start()  # or its log blocks
            first = _load(port, requests)
            early = server.memory_info().rss
            seconds, latencies, wrong = _load(port, requests * _ROUNDS)
            late = server.memory_info().rss
        finally:
            server.terminate()
    rates = _ROUNDS * _GOOD_REQUESTS / seconds, _GOOD_REQUESTS / batch
    row = [
        *(f"{rate:.1f}" for rate in rates),
        *(f"{v:.2f} s" for v in np.percentile(latencies, [50, 99])),
    ]
    table(
        "The service",
        ["Images a second", "The batch command's", "Median", "99th percentile"],
        [row],
    )
    target("wrong replies", first[2] + wrong, most=0)
    target("throughput against the batch command", rates[0] / rates[1], 0.8)
    target(
        f"memory after {_ROUNDS} times the requests, from {early / 1e6:.0f} MB",
        late / early,
        most=1.2,
    )
