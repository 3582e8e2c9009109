"""Writing files so that a failure, or another process, leaves an earlier file whole."""

import csv
import errno
import math
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout


def destination(path: str | os.PathLike[str], what: str) -> Path:
    """Where to save `what`, such as "fit", once it is known that a file can go there."""
    path = Path(path).expanduser()
    if path.exists() and not path.is_file():
        raise ValueError(f"A {what} is saved as an ordinary file, and {path} is not one.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to save the {what} in.")
    return path


@contextmanager
def writing(name: str | os.PathLike[str]) -> Iterator[None]:
    """Make an `OSError` name the user's file. That of a full disk names none, or a temporary."""
    try:
        yield
    except OSError as error:
        reason = f"It cannot be written ({error.strerror or error})"
        raise OSError(error.errno, reason, os.fspath(name)) from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, and move it to `path` if the block succeeds.

    An earlier file's permissions carry over, so that a private file stays private.
    """
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    with writing(path):
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """For what a library has made in memory. Few of them fail cleanly on a full disk."""
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_csv(path: str | os.PathLike[str], lines: Iterable[Iterable[Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a quote in front. NaN is left empty."""

    def inert(cell: Any) -> Any:
        if isinstance(cell, float) and math.isnan(cell):
            return ""
        runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if runs and not re.fullmatch(r"-[\d.]+", cell) else cell

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(inert, line) for line in lines)


@contextmanager
def locked(path: Path, if_held: Callable[[], None]) -> Iterator[None]:
    """Hold a lock that the system frees however this process ends. `path` must hold nothing else.

    If another process has it, call `if_held`, and unless that raises, wait.
    """
    lock = FileLock(path)
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            if_held()
            lock.acquire()
    except (OSError, NotImplementedError) as error:
        # Some network file systems have no locks.
        if getattr(error, "errno", errno.ENOSYS) not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
            raise
        warnings.warn(
            f"The file system cannot lock {path}, so nothing keeps a second process off the same "
            "files. Run only one at a time.",
            stacklevel=3,
        )
    try:
        yield
    finally:
        lock.release()
