"""Writes files that appear whole or not at all."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO


def exists_error(path: str | os.PathLike[str]) -> FileExistsError:
    return FileExistsError(errno.EEXIST, "already exists; use --force to replace it", str(path))


def check_writable(path: Path, replace: bool) -> None:
    """Raises what `whole_file` would, before any work is spent."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "is a folder, not a file", str(path))
    if path.is_file() and not replace:
        raise exists_error(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "no such folder", str(path.parent))


def temporary_beside(path: Path) -> Path:
    return path.with_name(f".gpumvq-{os.urandom(6).hex()}.part")


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str], replace: bool = True) -> Iterator[IO[bytes]]:
    """Yields a file to write, which takes its name only if the block ends without an error."""
    check_writable(Path(path), replace)
    try:
        if Path(path).exists() and not Path(path).is_file():
            with Path(path).open("wb") as device:  # such as a pipe, which must not be replaced
                yield device
        else:
            yield from _write_then_name(Path(path).resolve(), replace)
    except OSError as error:
        if error.errno == errno.EEXIST:
            raise exists_error(path) from None
        if error.errno and (error.filename is None or ".gpumvq-" in str(error.filename)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def _write_then_name(path: Path, replace: bool) -> Iterator[IO[bytes]]:
    temporary = temporary_beside(path)
    unnamed = _unnamed_file(path.parent)
    try:
        with unnamed or temporary.open("x+b") as file:
            yield file
            file.flush()
            if path.exists():
                os.fsync(file.fileno())  # the old content must not go before the new is safe
            if unnamed:
                _give_name(file, temporary)
        if replace:
            _take_over_rights(temporary, path)
            temporary.replace(path)
        else:
            _rename_if_free(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _take_over_rights(new: Path, old: Path) -> None:
    """Copies the old file's owner and mode, as far as this user may.

    The mode comes last, since a change of owner clears some of it.
    """
    with contextlib.suppress(OSError):
        status = old.stat()
        for owner in ((-1, status.st_gid), (status.st_uid, -1)) if hasattr(os, "chown") else ():
            with contextlib.suppress(OSError):
                os.chown(new, *owner)
        new.chmod(stat.S_IMODE(status.st_mode))


def _unnamed_file(folder: Path) -> IO[bytes] | None:
    """Opens a file that vanishes even if the process is killed. Only Linux has those."""
    if not hasattr(os, "O_TMPFILE") or not Path("/proc/self/fd").is_dir():
        return None
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    except OSError:
        return None


def _give_name(file: IO[bytes], name: Path) -> None:
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(file.fileno()), name, src_dir_fd=descriptors, follow_symlinks=True)
    except OSError:  # some sandboxes refuse the link
        file.seek(0)
        name.write_bytes(file.read())
    finally:
        os.close(descriptors)


def _rename_if_free(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)
    except OSError:
        if path.exists():
            raise exists_error(path) from None
        temporary.replace(path)  # the file system has no hard links
