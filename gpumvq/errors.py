"""Defines the exceptions. Each message names the cause, and is fit to show to a user as it is."""

import contextlib
from collections.abc import Iterator


class Error(Exception):
    """Is the base of every error that gpumvq raises on purpose."""


class OptionError(Error, ValueError):
    """An option has a wrong value, or does not go with another."""


class InputError(Error, ValueError):
    """An image, clip, array or palette cannot be used."""


class BackendError(Error, RuntimeError):
    """A back end or an optional package that was asked for does not work here."""


class DeviceFault(BackendError):
    """CUDA failed while it worked. A real fault lasts until the process ends."""


class WrongTypeError(InputError, TypeError):
    """The input is not an image, or its elements are of a type that is not taken."""


class SeveralImagesError(WrongTypeError):
    """Several images came where one is taken."""


@contextlib.contextmanager
def advising(for_several: str) -> Iterator[None]:
    """Adds what to do with several images, which depends on the call that was made."""
    try:
        yield
    except SeveralImagesError as error:
        raise WrongTypeError(f"{error}; {for_several}") from None


class UnknownFormatError(InputError):
    """The file is not of a format that is read."""


class TooLargeError(InputError):
    """The input is past a limit on its size."""


def missing_extra(purpose: str, extra: str) -> BackendError:
    return BackendError(
        f"{purpose} needs the '{extra}' extra: run pip install \".[{extra}]\" in gpumvq's folder"
    )


def describe(error: BaseException) -> str:
    """Returns one line for a user, without the errno and repr noise of an OSError."""
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def check_size(width: int, height: int, max_pixels: int, what: str = "the image") -> None:
    if width * height > max_pixels:
        raise TooLargeError(
            f"{what} is too large: {width}×{height} pixels is past the limit of "
            f"{max_pixels / 1e6:g} megapixels (max_pixels)"
        )
