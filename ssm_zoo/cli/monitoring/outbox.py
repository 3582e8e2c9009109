"""Save, and only then report: a kill loses no observation that was reported."""

import json
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ssm_zoo.cli.monitoring.session import Place, Receipt


@dataclass
class Outbox:
    place: Place
    receipt: Receipt | None
    """None without a state file."""
    save: Callable[[], None]
    rows: Callable[[], int]
    """Of all the monitors."""
    alarms_only: bool

    def publish(self, reports: list[dict[str, Any]]) -> None:
        unsent = self.place.unsent = [r for r in reports if r["alarms"] or not self.alarms_only]
        if self.receipt is not None:
            self.save()
        print("".join(json.dumps(each) + "\n" for each in unsent), end="", flush=True)
        if self.receipt is not None:
            self.receipt.sign(self.rows())

    def repeat(self) -> None:
        """Write again what the last run saved, and may not have written."""
        if self.receipt and self.place.unsent and not self.receipt.covers(self.rows()):
            self.publish([{**each, "repeated": True} for each in self.place.unsent])


@contextmanager
def finishing() -> Iterator[None]:
    """Put off a polite request to stop: lines that were read from a pipe cannot be read again."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    stops = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {stop: signal.signal(stop, lambda number, _: caught.append(number)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)
    if caught:
        signal.raise_signal(caught[0])
