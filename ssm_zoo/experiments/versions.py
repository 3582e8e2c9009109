"""Which code is running, so that results of different code are never mixed."""

import hashlib
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_NUMERICAL = ("jax", "jaxlib", "numpyro", "blackjax", "optax", "numpy", "scipy", "pandas")


@cache
def own_version() -> str:
    """The release and a digest of the source, since a checkout changes within a release."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    # In a checkout `models` is a link, which `rglob` does not follow.
    files = {*package.rglob("*.py"), *package.glob("models/*.py")}
    for name in sorted(path.relative_to(package).as_posix() for path in files):
        if not name.startswith("cli/"):
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{_release('ssm-zoo')}+{digest.hexdigest()[:12]}"


@cache
def versions() -> dict[str, str]:
    """Of everything that a number depends on."""
    others = {name: _release(name) for name in _NUMERICAL}
    return {"ssm-zoo": own_version(), "python": platform.python_version(), **others}


def _release(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "unknown"
