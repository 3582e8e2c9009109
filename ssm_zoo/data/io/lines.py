"""The lines of a text file or of standard input, as they are written."""

import codecs
import os
import re
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import nullcontext
from typing import IO, Any

from ssm_zoo.data._messages import notice, quoted
from ssm_zoo.data.io.formats.text import INVISIBLE, guess_encoding
from ssm_zoo.errors import DataError

Line = tuple[int, str]
"""Its number from 1, and its text."""

_CHUNK, _LONGEST_LINE, _PAUSE = 4096, 1_000_000, 0.2
_BINARY = (b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")


def has_lines(source: str) -> bool:
    """Whether a source can be read line by line, as a workbook or a JSON document cannot."""
    if not os.path.isfile(source):
        return source == "-" or (os.path.exists(source) and not os.path.isdir(source))
    with open(source, "rb") as file:
        start = file.read(_CHUNK)
    first = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").partition(b"\n")[0]
    record = re.fullmatch(rb"\{[^\[{]*\}\s*", first) and not re.match(rb'\{\s*"\d', first)
    return not start.startswith(_BINARY) and bool(record or not first.startswith((b"{", b"[")))


def read_lines(
    source: str,
    encoding: str | None,
    size: int = _CHUNK,
    *,
    follow: bool = False,
    growing: bool = False,
) -> Generator[list[Line], None, None]:
    """Give whatever whole lines are ready, in up to `size` bytes, and wait for more.

    With `follow`, the end of a file is not the end. In a file that is `growing`, a last line
    without its line end may be half written, and is left alone.
    """
    is_file = source != "-" and os.path.isfile(source)
    with nullcontext(sys.stdin.buffer) if source == "-" else open(source, "rb") as file:
        decoder, rest, count, after_return = None, "", 0, False
        for chunk in _chunks(file, size, source if follow and is_file else None):
            decoder = decoder or _decoder(encoding or guess_encoding(_whole_letters(chunk)))
            text = INVISIBLE.sub("", decoder.decode(chunk)).replace("\0", "")
            # One line end may be split between two chunks.
            text, after_return = text.removeprefix("\n" * after_return), text.endswith("\r")
            *whole, rest = re.split(r"\r*\n|\r", rest + text)
            if len(rest) > _LONGEST_LINE:
                raise DataError(f"Line {count + len(whole) + 1} has no end. Is the input text?")
            yield list(enumerate(whole, count + 1))
            count += len(whole)
    if rest.strip() and growing and is_file:
        notice(
            f"Line {count + 1} ({quoted(rest)}) has no line end yet, and waits for the next run."
        )
    elif rest:
        yield [(count + 1, rest)]


def _chunks(file: Any, size: int, followed: str | None) -> Iterator[bytes]:
    while (chunk := file.read1(size)) or followed:
        if chunk:
            yield chunk
        elif followed and _is_replaced(file, followed):
            raise DataError(f"{followed} was cut short or replaced. Run the command again.")
        else:
            time.sleep(_PAUSE)


def _is_replaced(file: IO[bytes], path: str) -> bool:
    now = os.stat(path)
    return now.st_size < file.tell() or not os.path.samestat(now, os.fstat(file.fileno()))


def _whole_letters(chunk: bytes) -> bytes:
    """A letter that is cut in two would make UTF-8 look like another encoding."""
    return chunk[: chunk.rfind(b"\n") + 1] or chunk


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        b"\n".decode(encoding, "replace")
        return codecs.getincrementaldecoder(encoding)("replace")
    except (LookupError, UnicodeError):
        raise DataError(f"--encoding {quoted(encoding)} is not a known text encoding.") from None
