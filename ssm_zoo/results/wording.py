"""Numbers and kinds of shock as tables and plots show them."""

import math

_KIND_NAMES = {
    "level": "level shift",
    "slope": "slope change",
    "seasonal": "seasonal shift",
    "temporary": "temporary change",
    "variance": "variance change",
}


def amount(value: float) -> str:
    """Three significant figures and a sign, with an exponent only for extremes."""
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:+.3g}"
    return f"{value:+,.{max(2 - math.floor(math.log10(abs(value))), 0)}f}"


def chance(probability: float) -> str:
    """A sample cannot show certainty."""
    return ">0.99" if probability > 0.99 else f"{probability:.2f}"


def kind_name(kind: str) -> str:
    return _KIND_NAMES.get(kind, kind if kind == "outlier" else f"{kind} shock")
