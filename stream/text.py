"""Keeps users' text from acting as anything but text."""


def printable(text: str) -> str:
    r"""Escape control characters, so that an id cannot forge a log line or drive a terminal.

    >>> print(printable("M1\n\x1b[2J"))
    M1\n\x1b[2J
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
