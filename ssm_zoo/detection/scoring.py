"""Match detected events with known ones."""

from collections.abc import Iterable


def matches(marked: Iterable[int], predicted: Iterable[int], margin: int) -> int:
    """How many marked rows have a prediction within `margin`; each prediction serves once."""
    unused, count = set(predicted), 0
    for row in sorted(marked):
        near = [each for each in unused if abs(each - row) <= margin]
        if near:
            unused.remove(min(near, key=lambda each: (abs(each - row), each)))
            count += 1
    return count
