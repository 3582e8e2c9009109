"""Fonts for a figure whose labels are in a script that its own font lacks, such as Chinese."""

from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text the installed fonts that have its letters, after its own."""
    for text in figure.findobj(Text):
        if not (label := text.get_text()).isascii():
            own = _letters(findfont(text.get_fontproperties()))
            if lacking := frozenset(ord(letter) for letter in label if letter != "\n") - own:
                text.set_fontfamily([*text.get_fontfamily(), *_families_with(lacking)])


def _families_with(lacking: frozenset[int]) -> list[str]:
    upright = [font for font in fontManager.ttflist if font.style == "normal"]
    # A font of last resort has a box for every letter.
    fonts = [font for font in upright if "lastresort" not in font.name.lower().replace(" ", "")]
    families = []
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name)):
        if lacking and (found := lacking & _letters(font.fname)):
            families.append(font.name)
            lacking -= found
    return families


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(get_font(path).get_charmap())
    except (OSError, RuntimeError):  # It was removed or damaged after matplotlib listed it.
        return frozenset()
