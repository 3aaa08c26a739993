"""Decoding FFV1, the usual lossless codec, on several cores.

FFmpeg's threads gain nothing on it, because each frame needs the coder's state from the one
before. A key frame resets that state, so runs of frames can go to decoders of their own.
"""

import collections
import contextlib
import itertools
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import av

from gpumvq.machine import cores

_USUAL_RUN = 12  # frames from one key frame to the next
_PIXELS_AHEAD = 1 << 24
_SETTINGS = "width", "height", "extradata", "options"
COLOR_TAGS = "colorspace", "color_range", "color_trc", "color_primaries"


def decoders_for(context: Any) -> int:
    """How many decoders to use. Large frames come in slices, which FFmpeg's threads do share."""
    runs = _PIXELS_AHEAD // (_USUAL_RUN * context.width * context.height)
    return min(cores(), runs) if context.name == "ffv1" else 1


def decode_in_parallel(packets: Iterator[Any], context: Any, count: int) -> Iterator[Any]:
    pending: collections.deque[Future[list[Any]]] = collections.deque()
    with contextlib.ExitStack() as stack:
        workers = [(_decoder_like(context), ThreadPoolExecutor(1)) for _ in range(count)]
        for _, thread in workers:
            stack.callback(thread.shutdown, cancel_futures=True)
        turns, (decoder, thread) = itertools.cycle(workers), workers[0]
        for packet in packets:
            if not packet.size:
                continue
            # The first coded bit marks a key frame; containers' flags are not always right.
            if bytes(memoryview(packet)[:2]) >= b"\x7f\x80":
                decoder, thread = next(turns)
            pending.append(thread.submit(decoder.decode, packet))
            while pending and (pending[0].done() or len(pending) > count * _USUAL_RUN):
                yield from pending.popleft().result()
        for future in pending:
            yield from future.result()


def _decoder_like(context: Any) -> Any:
    decoder: Any = av.CodecContext.create(context.name, "r")
    decoder.thread_count = 1
    for name in _SETTINGS + COLOR_TAGS:
        setattr(decoder, name, getattr(context, name))
    return decoder
