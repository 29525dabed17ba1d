"""Lists of whole numbers as JEDI writes them, such as `1-4, 7`."""

import re
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import BeforeValidator

MAX_COUNT = 100_000


def parse_channels(value: Any) -> tuple[int, ...]:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    numbers: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–]\s*(\d{1,9})\s*)?", part)
        if not match:
            raise ValueError(f'"{text}" is not a list of numbers and ranges, such as 1-4, 7')
        first, last = int(match[1]), int(match[2] or match[1])
        if last < first:
            raise ValueError(f"the range {part.strip()} runs backwards")
        if len(numbers) + last - first >= MAX_COUNT:
            raise ValueError(f"a list may have {MAX_COUNT:,} numbers at most")
        numbers.update(range(first, last + 1))
    return tuple(sorted(numbers))


def split_channels(names: Collection[str]) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Return the variables and channels of names that all end in `_number`, or else no channels."""
    split = [match for name in names if (match := re.fullmatch(r"(.+)_(\d+)", name))]
    if len(split) < len(names):
        return tuple(names), ()
    variables = dict.fromkeys(match[1] for match in split)
    return tuple(variables), tuple(sorted({int(match[2]) for match in split}))


Channels = Annotated[tuple[int, ...], BeforeValidator(parse_channels)]
