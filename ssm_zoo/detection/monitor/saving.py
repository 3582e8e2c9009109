"""One monitor or many as a NumPy archive: arrays, and a JSON header. Nothing in it is run."""

import json
import os
import zipfile
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.files import destination, replacing
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo._runtime.process import keep_compiled_code
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.monitor.bins import Bins
from ssm_zoo.detection.monitor.calibrated.start import with_noise
from ssm_zoo.detection.monitor.calibrated.watch import CalibratedWatch
from ssm_zoo.detection.monitor.ledger import Entry, Ledger
from ssm_zoo.detection.monitor.scale import Scale
from ssm_zoo.detection.monitor.tracking.tracker import Tracker
from ssm_zoo.detection.monitor.watch import Watch
from ssm_zoo.errors import DataError, ModelError
from ssm_zoo.inference.fitting import bound
from ssm_zoo.inference.smc.mixture_kalman.filtering import MixtureCloud
from ssm_zoo.inference.smc.mixture_kalman.particle import Particle, Recent
from ssm_zoo.inference.target import Target
from ssm_zoo.results.io.encoding import decode, encode, encode_each
from ssm_zoo.results.io.loading import require_given, stored_program
from ssm_zoo.results.io.netcdf import DAMAGE
from ssm_zoo.results.io.saving import zoo

FORMAT = 2
_HEADER = "ssm_zoo_monitor"
# The cloud with the name of each array in its place. The names are part of the format.
_NAMES = MixtureCloud(
    Particle(
        "mean",
        "cov",
        "counts",
        Recent("recent_stamp", "recent_kind", "recent_size", "recent_variance"),
        "link",
    ),
    *("points", "weights", "leapt", "places", "stamp"),
)


class Parts(NamedTuple):
    watch: Watch
    rows: int
    trail: np.ndarray
    """For the plot: each recent row's number, value, prediction and interval."""
    longest_gap: int
    """Of the history, in rows."""
    bins: Bins | None


class Many(NamedTuple):
    """The contents of a file of many monitors."""

    streams: dict[Hashable, Parts]
    settings: dict[str, Any]


Arrays = dict[str, np.ndarray]


def write(path: str | os.PathLike[str], parts: Parts | Many, reader: Any = None) -> None:
    """`reader` is any JSON, kept for whatever feeds the monitor, in the same atomic write."""
    path = destination(path, "monitor")
    if isinstance(parts, Parts):
        header, arrays = _packed(parts)
    else:
        names = [getattr(name, "item", lambda name=name: name)() for name in parts.streams]
        if odd := [name for name in names if not isinstance(name, str | int | float)]:
            raise DataError(f"A file holds only streams named by text or numbers, not {odd[0]!r}.")
        packed = [_packed(each) for each in parts.streams.values()]
        streams = [[name, own] for name, (own, _) in zip(names, packed, strict=True)]
        header = {"streams": streams, "settings": parts.settings}
        arrays = {f"{i}/{name}": a for i, (_, own) in enumerate(packed) for name, a in own.items()}
    header |= {"format": FORMAT, "reader": reader}
    text = json.dumps(header, default=lambda v: list(v) if isinstance(v, deque) else vars(v))
    arrays[_HEADER] = np.frombuffer(text.encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read(
    path: str | os.PathLike[str],
    model: Callable[..., None] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> tuple[Parts | Many, Any]:
    """What the file holds, and the `reader` that was written with it."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    keep_compiled_code()
    with _undamaged(path):
        header, arrays = _contents(path)
    if "streams" not in header:
        return _unpacked(path, header, arrays, model, priors), header["reader"]
    split: dict[str, Arrays] = defaultdict(dict)
    for name, array in arrays.items():
        split[name.partition("/")[0]][name.partition("/")[2]] = array
    streams = {
        name: _unpacked(path, own, split[str(i)], model, priors)
        for i, (name, own) in enumerate(header["streams"])
    }
    return Many(streams, header["settings"]), header["reader"]


def _packed(parts: Parts) -> tuple[dict[str, Any], Arrays]:
    watch = parts.watch
    head, tracker = watch.head, watch.tracker
    target, source = tracker.target, tracker.target.program.source
    header = {
        "model": source.name,
        "from_zoo": zoo().get(source.name) is source.function,
        "options": encode_each({**source.options, **target.program.options}),
        "priors": encode_each(target.program.priors),
        "fixed": encode(target.program.fixed),
        "series": [head.grid.to_dict(), head.names, head.x_names, head.period],
        "tracker": [tracker.seed, tracker.memory],
        "ledger": {name: value for name, value in vars(watch.ledger).items() if name != "records"},
        "rows": parts.rows,
        "longest_gap": parts.longest_gap,
        "bins": parts.bins,
    }
    arrays = {
        "y": head.values,
        **({} if head.x is None else {"x": head.x}),
        "centre": target.centre,
        "width": target.width,
        "window": tracker.window,
        "signature": tracker.signature,
        "trail": parts.trail,
        **dict(zip(jax.tree.leaves(_NAMES), jax.tree.leaves(tracker.cloud), strict=True)),
    }
    if isinstance(watch, CalibratedWatch):
        header["calibrated"], arrays["past"] = watch.stored()
    return header, arrays


def _unpacked(
    path: Path,
    header: dict[str, Any],
    arrays: Arrays,
    model: Callable[..., None] | None,
    priors: Mapping[str, Any] | None,
) -> Parts:
    """Format 1 has no trail, gap or bins, and its monitors are not calibrated."""
    calibrated = header.get("calibrated")
    with on_host():
        with _undamaged(path):
            grid, names, x_names, period = header["series"]
            series = TimeGrid.from_dict(grid), tuple(names), arrays.get("x"), tuple(x_names), period
            head = TimeSeries(arrays["y"], *series)
            options, stored = (
                {name: decode(each) for name, each in header[part]["stored"].items()}
                for part in ("options", "priors")
            )
            fixed, ledger = decode(header["fixed"]), _ledger(header["ledger"])
            cloud = jax.tree.map(arrays.__getitem__, _NAMES)
            centre, width, window, expected = (
                arrays[name] for name in ("centre", "width", "window", "signature")
            )
        priors = {**stored, **(priors or {})}
        require_given(header["priors"]["left_out"], priors, "the prior of", "priors={...}")
        function, padded = (
            stored_program(header, model, options),
            with_noise if calibrated else None,
        )
        program = bound(function, head, priors, fixed, padded=padded)
    tracker = Tracker(Target(program, centre, width, None), cloud, window, *header["tracker"])
    found = tracker.signature if program.layout.dimension == len(centre) else np.zeros(0)
    if found.shape != expected.shape or not np.allclose(
        found, expected, 1e-7, 1e-14, equal_nan=True
    ):
        raise ModelError(
            f"{program.source.name} is not the program of this monitor ({header['model']!r}): its "
            "priors or its matrices differ. Use the same program and options, or start again."
        )
    ledger.records, watch = program.layout.kinds, Watch(head, tracker, ledger)
    with _undamaged(path):
        if calibrated:
            watch = CalibratedWatch.restored(watch, calibrated, arrays["past"])
        gap = int(np.diff(np.flatnonzero(~np.isnan(head.values))).max(initial=1)) - 1
        trail, bins = arrays.get("trail", np.zeros((0, 5))), header.get("bins")
        return Parts(
            watch, header["rows"], trail, header.get("longest_gap", gap), bins and Bins(**bins)
        )


@contextmanager
def _undamaged(path: Path) -> Iterator[None]:
    try:
        yield
    except (DataError, ModelError):
        raise
    except (*DAMAGE, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DataError(
            f"{str(path)!r} is damaged, or is not a saved monitor ({error})."
        ) from error


def _contents(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The archive's checksums are tested first: NumPy trusts a member's header before its end."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > path.stat().st_size and not any(m.compress_type for m in archive.infolist()):
            raise zipfile.BadZipFile("its members are larger than itself")
        check_memory(size / 8, f"Loading {str(path)!r}", "It may be damaged.")
        if member := archive.testzip():
            raise zipfile.BadZipFile(f"{member} does not match its checksum")
    with np.load(path, allow_pickle=False) as archive:
        header = json.loads(archive[_HEADER].tobytes())
        if header["format"] > FORMAT:
            raise DataError(
                f"{str(path)!r} has format {header['format']}, and this release reads up to "
                f"{FORMAT}. Upgrade ssm-zoo."
            )
        return header, dict(archive)


def _ledger(stored: dict[str, Any]) -> Ledger:
    rebuilt: dict[str, Any] = {
        "kinds": tuple(stored["kinds"]),
        "scale": Scale(**stored["scale"]),
        "seen": deque(map(tuple, stored["seen"])),
        "provisional": [Entry(**entry) for entry in stored["provisional"]],
        "confirmed": deque(Entry(**entry) for entry in stored["confirmed"]),
    }
    return Ledger(**stored | rebuilt)
