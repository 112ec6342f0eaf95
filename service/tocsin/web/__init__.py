"""The web page's files, and the report that is made of them.

It serves nothing itself, and does not touch the store.
"""

from pathlib import Path

STATIC = Path(__file__).parent / "static"


def content_policy(**allowed: str) -> str:
    """A Content-Security-Policy that forbids all else, and any text being parsed as markup.

    >>> content_policy(img_src="data:").split("; ")[:2]
    ["default-src 'none'", 'img-src data:']
    """
    directives = {
        "default_src": "'none'",
        **allowed,
        "base_uri": "'none'",
        "form_action": "'none'",
        "require_trusted_types_for": "'script'",
    }
    return "; ".join(f"{name.replace('_', '-')} {value}" for name, value in directives.items())
