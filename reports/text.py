"""Small pieces of text for people. It imports nothing, so that `--help` can use it."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    """Rounded up, in its two largest units."""
    whole = int(-(-seconds // 1))
    if whole < 3600:
        parts = zip(divmod(whole, 60), ("min", "s"), strict=True)
    else:
        parts = zip(divmod(-(-whole // 60), 60), ("h", "min"), strict=True)
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count) or "0 s"


def printable(text: str) -> str:
    """Control characters would steer a terminal, and are not allowed in SVG."""
    return "".join(character if character.isprintable() else " " for character in text)
