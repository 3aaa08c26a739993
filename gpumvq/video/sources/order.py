"""Orders the frames in a folder by the values in their names."""

import re
from decimal import Decimal
from pathlib import Path

from gpumvq.io.reading.files import is_image

# A dash is a sign only where it cannot be what joins a word to its number. Of several dots, as in
# a date, none is a decimal point.
_NUMBER = re.compile(
    r"""(
        (?: (?<![^_ =(,-]) - )?
        (?: (?<![0-9]) (?<![0-9]\.) [0-9]+ \. [0-9]+ (?!\.?[0-9]) | [0-9]+ )
        (?: e[-+][0-9]{1,3} (?![0-9]) )?
    )""",
    re.VERBOSE,
)


def images_in(folder: Path) -> list[Path]:
    return sorted(filter(is_image, folder.iterdir()), key=by_values)


def by_values(path: Path) -> tuple[list[str | Decimal], str]:
    parts = _NUMBER.split(path.stem.casefold())
    return [Decimal(part) if place % 2 else part for place, part in enumerate(parts)], path.name
