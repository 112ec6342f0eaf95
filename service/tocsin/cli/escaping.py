"""Text that a terminal will show and not obey."""

import re

# Control codes, line separators, the marks that reorder a line, and halves of surrogate pairs.
_OBEYED = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def as_text(text: str) -> str:
    r"""The escapes are JSON's, so one line of JSON keeps its meaning.

    >>> print(as_text("café\x1b[2J"))
    café\u001b[2J
    """
    return _OBEYED.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
