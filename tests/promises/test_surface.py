"""Programs that were written against the public names keep working."""

from pathlib import Path

from promises.surface import surface


def test_the_public_surface_is_the_one_on_record():
    recorded = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
    present = set(surface())
    assert not recorded - present, "a promised name, argument or default is gone or changed"
    assert not present - recorded, "if this is to be promised for good, add it: see surface.py"
