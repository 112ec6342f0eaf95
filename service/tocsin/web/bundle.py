"""Joins the page's modules into one script, as a page that is opened from a file cannot import."""

import re
from pathlib import Path

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "([^"]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async )?(?:function|const|class) (\w+))", re.MULTILINE)


def bundle(entry: Path) -> str:
    """The modules may use only named imports, and export only declarations."""
    names: dict[Path, str] = {}
    parts = ['"use strict";']

    def include(path: Path) -> str:
        def imported(found: re.Match[str]) -> str:
            return f"const {found[1]} = {include((path.parent / found[2]).resolve())};"

        if path not in names:
            names[path] = f"module{len(names)}"
            code = _IMPORT.sub(imported, path.read_text("utf-8"))
            exports = ", ".join(name for _, name in _EXPORT.findall(code))
            body = _EXPORT.sub(r"\1", code)
            parts.append(f"const {names[path]} = (() => {{\n{body}return {{ {exports} }};\n}})();")
        return names[path]

    include(entry.resolve())
    return "\n".join(parts)
