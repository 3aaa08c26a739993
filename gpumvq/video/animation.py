"""An animated GIF that stores only what changed from frame to frame."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpumvq.color import Array, pack
from gpumvq.errors import OptionError
from gpumvq.io.picture import Indexed
from gpumvq.io.writing import gif
from gpumvq.video.clip import Timed

Box = tuple[slice, slice]

_SMALL_BOX = 1 << 14  # pixels below which a table of only the colours used is worth finding


def encode_animation(frames: Iterable[Timed], loop: int) -> Iterator[tuple[bytes, float]]:
    """The file in pieces, each with the time reached. The frames are Indexed, with 1-bit alpha."""
    pending: _Frame | None = None
    for timed in frames:
        frame = _Frame(timed)
        if pending is None:
            height, width = frame.picture.indices.shape
            table = np.pad(
                frame.picture.palette[:256, :3], ((0, int(len(frame.colors) < 256)), (0, 0))
            )
            yield gif.header(width, height, table, loop), 0
            pending = frame
            continue
        frame.changed = frame.differs_from(pending)
        if not frame.changed.any():
            pending.delay += frame.delay
            yield b"", timed.end
            continue
        # A pixel turns transparent only if the frame before is cleared there.
        vanishing = frame.changed & frame.hidden() if frame.has_hidden else None
        clears = vanishing is not None and bool(vanishing.any())
        box = _bounds(pending.changed | vanishing if clears else pending.changed)
        yield pending.encode(box, clears, table), timed.end
        if clears:
            frame.changed[box] = ~frame.hidden()[box]
        pending = frame
    if pending is not None:
        yield pending.encode(_bounds(pending.changed), False, table) + gif.END, timed.end


class _Frame:
    def __init__(self, timed: Timed) -> None:
        self.picture: Indexed = timed.frame
        self.delay = round((timed.end - timed.start) * 100)
        self.colors = pack(self.picture.palette)
        self.has_hidden = not self.colors.all()
        self.changed = np.ones(self.picture.indices.shape, np.bool_)

    def hidden(self) -> Array:
        return (self.colors == 0).take(self.picture.indices)

    def differs_from(self, other: "_Frame") -> Array:
        if np.array_equal(self.colors, other.colors):
            return self.picture.indices != other.picture.indices
        return self.colors.take(self.picture.indices) != other.colors.take(other.picture.indices)

    def encode(self, box: Box, clears: bool, global_table: Array) -> bytes:
        """Each pixel that is to stay as it is on the screen gets the transparent index."""
        indices, palette = self.picture.indices[box], self.picture.palette[:, :3]
        drawn = self.changed[box] & ~self.hidden()[box] if self.has_hidden else self.changed[box]
        clear_index = len(palette)
        is_global = clear_index < len(global_table) and np.array_equal(
            palette, global_table[:clear_index]
        )
        if clear_index > 255 or (indices.size < _SMALL_BOX and not is_global):
            used = np.bincount(indices[drawn], minlength=len(palette)) > 0
            if used.sum() > 255 and not self.has_hidden:  # no index is spare, so all is drawn
                return self._blocks(indices, box, palette, False, None, clears)
            indices, palette = (
                (np.cumsum(used) - used).astype(np.uint8).take(indices),
                palette[used],
            )
            clear_index = len(palette)
        if clear_index > 255:
            raise OptionError("GIF cannot hold 256 colours and transparency; use a smaller palette")
        # Arithmetic, because np.where mispredicts a branch on every other pixel of a noisy mask.
        indices = indices * drawn + ~drawn * np.uint8(clear_index)
        table = global_table if is_global else np.pad(palette, ((0, 1), (0, 0)))
        return self._blocks(indices, box, table, is_global, clear_index, clears)

    def _blocks(
        self,
        indices: Array,
        box: Box,
        table: Array,
        is_global: bool,
        clear: int | None,
        clears: bool,
    ) -> bytes:
        image = gif.image(indices, box[1].start, box[0].start, table, is_global)
        repeats = -(-self.delay // gif.MOST_DELAY)  # a pause of over 11 minutes takes several
        delays = np.diff(np.arange(repeats + 1) * self.delay // repeats).tolist()
        disposal = gif.CLEAR if clears else gif.KEEP
        start = b"".join(gif.control(delay, gif.KEEP, clear) + image for delay in delays[1:])
        return start + gif.control(delays[0], disposal, clear) + image


def _bounds(mask: Array) -> Box:
    """The smallest box around the mask, and at least one pixel."""
    rows, columns = (np.flatnonzero(mask.any(axis=axis)).tolist() or [0] for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
