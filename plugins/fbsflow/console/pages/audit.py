"""The audit trail, and the exact bytes of a message."""

from uuid import UUID

from fastapi import APIRouter, Response
from lxml import etree

from fbsflow import safexml
from fbsflow.console.admission import Operator, Viewer
from fbsflow.console.downloads import download
from fbsflow.console.visit import Visit
from fbsflow.errors import InputError

SHOWN_BYTES = 200_000

router = APIRouter(prefix="/audit")


@router.get("")
def trail(visit: Viewer) -> Response:
    people = visit.choice("by", "all", "people") == "people"
    return visit.show("audit", page=visit.page("audit", "list", people=people))


@router.get("/messages/{message}")
def about(visit: Operator, message: UUID) -> Response:
    return _page(visit, message, None)


@router.post("/messages/{message}")
def read(visit: Operator, message: UUID) -> Response:
    """Show or download a message's bytes. This is audited, since a message may hold CPR numbers."""
    found = visit.find("audit", "body", id=message)
    visit.record(found.agency, "console.read_message", str(message), found.kind, message=message)
    is_zip = found.body.startswith(b"PK\3\4")
    if is_zip or "download" in visit.form:
        return download(f"{message}.{'zip' if is_zip else 'xml'}", found.body)
    return _page(visit, message, _for_reading(found.body[:SHOWN_BYTES]))


def _for_reading(body: bytes) -> str:
    """Indent an XML message for the page. Anything else is shown as it is."""
    try:
        root = safexml.parse(body, comments=True)
    except InputError:
        return body.decode(errors="replace")
    etree.indent(root)
    return etree.tostring(root, encoding="unicode")


def _page(visit: Visit, message: UUID, text: str | None) -> Response:
    found = visit.find("audit", "message", id=message)
    return visit.show("message", message=found, text=text, shown_bytes=SHOWN_BYTES)
