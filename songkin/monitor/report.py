"""`report.html`: one file that holds its style, its scripts and the records, and loads only the excerpts."""

import base64
import hashlib
import time
from collections.abc import Sequence
from importlib.resources import files
from string import Template

from songkin.formats import json_line
from songkin.monitor.journal import Record


def render_report(records: Sequence[Record], totals: Sequence[Record], notes: Sequence[str]) -> bytes:
    """The page. The browser draws it from the records, so users' text never passes through markup."""
    data = {"made": time.strftime("%Y-%m-%d %H:%M %Z"), "notes": notes, "records": records, "totals": totals}
    script = _asset("drawing.js") + _asset("report.js")
    page = Template(_asset("report.html")).substitute(
        style=_asset("songkin.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json_line(data).replace("<", "\\u003c"),  # nothing in it can end its element
    )
    return page.encode()


def _asset(name: str) -> str:
    return (files("songkin") / "web" / "static" / name).read_text(encoding="utf-8")
