"""A classical method of `sz.detect`, with the config's model if it has one."""

from typing import Any

from ssm_zoo.experiments.procedures import Case, Named, detect


def run(case: Case, *, method: str, settings: dict[str, Any] | None = None) -> Named:
    """The procedure `detect`, but that it never takes logarithms."""
    return detect.run(case, method=method, settings={"log": False} | (settings or {}))
