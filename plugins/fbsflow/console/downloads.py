"""Sends files as plain downloads, so that no browser runs one as a page of ours."""

import re
from urllib.parse import quote

from fastapi import Response

from fbsflow.console.masking import MASK, masked


def download(name: str, body: bytes) -> Response:
    """Answer with a file to save. The name is cleaned, since a supplier may have chosen it."""
    safe = re.sub(r"[^\w .()-]", "_", masked(name).replace(MASK, "cpr"))[-120:].strip(" .") or "download"
    headers = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(safe)}",
        "Content-Security-Policy": "sandbox allow-downloads; default-src 'none'",
    }
    return Response(body, media_type="application/octet-stream", headers=headers)
