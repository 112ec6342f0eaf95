"""The report's HTML, with its data, scripts and styles inside it."""

import base64
import hashlib
import re
from typing import Any

import msgspec

from tocsin.web import STATIC, content_policy
from tocsin.web.bundle import bundle

_UPLOT = STATIC / "vendor" / "uplot-1.6.32"
_STYLE_SHEET = re.compile(r'rel="stylesheet" href="static/([^"]+)"')


def single_page(content: dict[str, Any]) -> str:
    sheets = _STYLE_SHEET.findall((STATIC / "index.html").read_text("utf-8"))
    style = "\n".join((STATIC / each).read_text("utf-8") for each in sheets)
    licence, library = ((_UPLOT / x).read_text("utf-8") for x in ("LICENSE", "uPlot.iife.min.js"))
    script = bundle(STATIC / "report.js")
    library = f"/*\n{licence}*/\n{library}"
    icon = base64.b64encode((STATIC / "icon.svg").read_bytes()).decode()
    policy = content_policy(
        script_src=f"{_hash(library)} {_hash(script)}", style_src=_hash(style), img_src="data:"
    )
    # Without a "<", no name can end the element. NaN is encoded as null.
    data = msgspec.json.encode(content, enc_hook=lambda x: x.tolist()).decode()
    escaped = data.replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Tocsin</title>
<link rel="icon" href="data:image/svg+xml;base64,{icon}">
<style>{style}</style>
</head>
<body>
<header class="top"></header>
<main><noscript>This report needs JavaScript.</noscript></main>
<footer></footer>
<script id="findings" type="application/json">{escaped}</script>
<script>{library}</script>
<script>{script}</script>
</body>
</html>
"""


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
