"""Reading numbers as people write them."""


def is_missing(text: str) -> bool:
    """Whether a cell says that it has no value."""
    return text.strip().lower() in ("", "na", "n/a", "-", ".")
