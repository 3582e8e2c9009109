"""Telling which lines of an input without times a stopped monitor has already taken."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

from ssm_zoo.data.io.stream import Record
from ssm_zoo.errors import DataError

_HEAD = 16
# Fewer lines than this may well recur by chance on a pipe, as new values.
_CONCLUSIVE = 8


@dataclass
class Bookmark:
    """The lines taken from one input: the first few, their count, and a digest of them all."""

    source: str
    head: list[str] = field(default_factory=list)
    count: int = 0
    digest: str = ""

    def add(self, record: Record) -> None:
        self.head = [*self.head, record.text][:_HEAD]
        self.count += 1
        self.digest = hashlib.sha256((self.digest + record.text).encode()).hexdigest()


def unread(
    batches: Iterator[list[Record]], marks: list[Bookmark], source: str
) -> tuple[Bookmark | None, Iterator[list[Record]]]:
    """The bookmark of an earlier input that this one repeats, if any, and the lines after it.

    Lines are held back only while they are those with which an earlier input began.
    """
    held: list[Record] = []
    own = [mark for mark in marks if mark.count and source != "-" and mark.source == source]
    possible = own + [mark for mark in marks if mark.count >= _CONCLUSIVE]
    for batch in batches:
        held += batch
        texts = [record.text for record in held[:_HEAD]]
        possible = [m for m in possible if texts[: len(m.head)] == m.head[: len(texts)]]
        if not possible:
            break
        if len(texts) >= len(possible[0].head):
            mark = replace(possible[0], source=source)
            return mark, _after(replace(mark), chain([held], batches))
    if own:
        raise _changed()
    return None, chain([held], batches)


def _after(mark: Bookmark, batches: Iterator[list[Record]]) -> Iterator[list[Record]]:
    again = Bookmark(mark.source)
    for batch in batches:
        old = batch[: mark.count - again.count]
        for record in old:
            again.add(record)
        if again.count == mark.count and again.digest != mark.digest:
            raise _changed()
        yield batch[len(old) :]
    if again.count < mark.count and mark.source != "-":
        raise _changed()


def _changed() -> DataError:
    return DataError(
        "The lines that the state has taken from this input have changed, and it has no times to "
        "tell old from new. Pipe in only the new values, or start again with another --state."
    )
