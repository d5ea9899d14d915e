"""Small pieces of text for people. It imports nothing, so that `--help` can use it."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Control characters would steer a terminal, and are not allowed in SVG."""
    return "".join(character if character.isprintable() else " " for character in text)
