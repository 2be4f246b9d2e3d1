"""Files leave as downloads of no particular type, so that no browser runs one as a page of ours."""

import re
from urllib.parse import quote

from fastapi import Response

from fbsflow.console.masking import MASK, masked


def download(name: str, body: bytes) -> Response:
    """`name` may be a supplier's own words."""
    safe = re.sub(r"[^\w .()-]", "_", masked(name).replace(MASK, "cpr"))[-120:].strip(" .") or "download"
    headers = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(safe)}",
        "Content-Security-Policy": "sandbox allow-downloads; default-src 'none'",
    }
    return Response(body, media_type="application/octet-stream", headers=headers)
