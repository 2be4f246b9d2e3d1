"""Plays Digital Post, NemSMS and a print supplier (SF1601): keeps what is delivered, and pushes statuses."""

import base64
import json
import re
import sqlite3
import uuid
from collections.abc import Sequence
from datetime import timedelta
from functools import cached_property, partial
from typing import Any, ClassVar

import psycopg
from lxml import etree
from lxml.builder import E, ElementMaker

from fbsflow import clock, resources
from fbsflow.sandbox.part import Part, RestCall, RestRoute
from fbsflow.sandbox.parts.oir import messages, pushes

ASKING = "PostForespoerg"
SENDING = "KombiPostAfsend"
TARGET = "post"
PRINT_TYPE = 265

_ENTITIES = {name: f"http://entityid.kombit.dk/service/{name.lower()}/1" for name in (ASKING, SENDING)}
_CHANNELS = {"Digital Post": "digital_post", "NemSMS": "nemsms", "Fysisk Post": "remote_print"}
_REGISTERS = {"digitalpost": "digital_post", "nemsms": "nemsms"}
_DIGITAL_STEPS = ("Modtaget Digital Post", "Afleveret Digital Post")
_PAPER_STEPS = ("Afsendt", "Afleveret til print og kuvertering", "Modtaget Post Danmark")
_MOST_PAPER_BYTES = 10_000_000
_STATUS_TYPE = "d2bed63c-4853-4008-b6e0-a74c15b15fbf"
_STATUS_NAMESPACE = "http://serviceplatformen.dk/xml/print/PKO_PostStatus/1/types"
_STATUS = ElementMaker(namespace=_STATUS_NAMESPACE, nsmap={None: _STATUS_NAMESPACE})

_Answer = tuple[int, str, bytes]


class PostOffice(Part):
    """The sandbox's SF1601. Everyone is registered, except those whose number ends in 0."""

    tables = """
        CREATE TABLE IF NOT EXISTS post_registers (
            number, channel, registered, PRIMARY KEY (number, channel));
        CREATE TABLE IF NOT EXISTS post_items (
            id TEXT PRIMARY KEY, agency, channel, recipient, subject, content BLOB, error);
    """
    trouble_kinds: ClassVar = {
        TARGET: {
            "outage": "answer HTTP 500 with DP0005",
            "fault": "refuse the item with DP00016",
            "undeliverable": "accept the item, and then report that it failed",
            "silent": "deliver the item, and report nothing",
            "backwards": "deliver the item, and report each status twice, the last one first",
        }
    }

    def routes(self) -> Sequence[RestRoute]:
        asking = partial(RestRoute, ASKING, _ENTITIES[ASKING], "GET")
        return [
            RestRoute(SENDING, _ENTITIES[SENDING], "POST", f"/service/{SENDING}_1/kombi", self._take),
            *(
                asking(f"/service/{ASKING}_1/{path}", partial(self._ask, channel))
                for path, channel in _REGISTERS.items()
            ),
        ]

    def enrol(self, library: psycopg.Connection[Any], agency: str) -> dict[str, dict[str, Any]]:
        for (cvr,) in library.execute("SELECT cvr FROM library.agencies WHERE isil = %s", [agency]):
            for entity in _ENTITIES.values() if cvr else ():
                self.sandbox.tokens.grant(agency, re.sub(r"\D", "", cvr), entity)
        return {"notices": {"print_type": PRINT_TYPE}}

    def register(self, number: str, channel: str, registered: bool) -> None:
        """Sign a CPR or CVR number up for `digital_post` or `nemsms`, or exempt it."""
        self.state.run("INSERT OR REPLACE INTO post_registers VALUES (?, ?, ?)", number, channel, registered)

    def delivered(self, agency: str | None = None) -> list[sqlite3.Row]:
        """List the rows of `post_items` that reached someone, oldest first."""
        query = "SELECT * FROM post_items WHERE error IS NULL AND coalesce(agency = ?, true) ORDER BY rowid"
        return self.state.run(query, agency)

    def is_valid(self, request: etree._Element) -> bool:
        """Return whether a request follows our schema, and has the content that its channel needs."""
        paper = request.find("{*}ForsendelseISamling") is not None
        kind = request.findtext(".//{*}messageType")
        has_body, has_text = (
            request.find(f".//{{*}}{each}") is not None for each in ("File", "notification")
        )
        fits = {
            "Digital Post": kind == "DIGITALPOST" and has_body,
            "NemSMS": kind == "NEMSMS" and has_text and not has_body,
            "Fysisk Post": paper,
        }
        return fits.get(request.findtext("KombiValgKode", ""), False) and self._schema.validate(request)

    @cached_property
    def _schema(self) -> etree.RelaxNG:
        return etree.RelaxNG(file=str(resources.CONTRACTS / "digitalpost" / "KombiRequest.rng"))

    def _is_registered(self, number: str, channel: str) -> bool:
        query = "SELECT registered FROM post_registers WHERE number = ? AND channel = ?"
        for row in self.state.run(query, number, channel):
            return bool(row["registered"])
        return bool(re.fullmatch(r"(\d\d)?\d{7}[1-9]", number))

    def _ask(self, channel: str, call: RestCall) -> _Answer:
        """Answer whether a CPR or CVR number is registered for the channel."""
        number = call.query.get("cprNumber") or call.query.get("cvrNumber") or ""
        return 200, "application/json", json.dumps({"result": self._is_registered(number, channel)}).encode()

    def _take(self, call: RestCall) -> _Answer:
        """Accept or refuse one item, and queue its statuses. A repeated id is not delivered again."""
        try:
            request = etree.fromstring(call.body, etree.XMLParser(resolve_entities=False, huge_tree=True))
        except etree.XMLSyntaxError:
            return _failure("DP00016", "The request is not XML")
        channel = _CHANNELS.get(request.findtext("KombiValgKode", ""))
        item = request.findtext(".//{*}messageUUID") or request.findtext(".//{*}AfsendelseIdentifikator")
        if not channel or not item:
            return _failure("DP00016", "The request has no id, or a channel that the sandbox lacks")
        paper = channel == "remote_print"
        if self.state.run("SELECT 1 FROM post_items WHERE id = ?", item):
            return _failure("DP00016", "The id is in use: 1212") if paper else _success(paper)
        trouble = self.sandbox.troubles.take(TARGET, call.agency)
        if trouble in ("outage", "fault"):
            return _failure("DP0005" if trouble == "outage" else "DP00016", "The sandbox was told to fail")
        # The supplier checks a letter at once. Digital Post checks a message after it has answered.
        if paper and (problem := self._why_not_printed(request, len(call.body))):
            return _failure("DP00016", problem)
        error = None if paper else self._why_not_delivered(request, channel, call.cvr)
        error = error or ("sandbox.undeliverable" if trouble == "undeliverable" else None)
        row = (item, call.agency, channel, *((None, None, None) if error else _contents(request)), error)
        self.state.run("INSERT INTO post_items VALUES (?, ?, ?, ?, ?, ?, ?)", *row)
        statuses = _statuses(item, paper, error)
        for status in {"silent": [], "backwards": statuses[::-1] * 2}.get(trouble or "", statuses):
            message = messages.with_payload(_STATUS_TYPE, call.cvr, status)
            pushes.Pushes(self.sandbox).add(call.agency, pushes.MESSAGES, message)
        return _success(paper)

    def _why_not_printed(self, request: etree._Element, size: int) -> str | None:
        if not self.is_valid(request):
            return "The letter breaks the schema: 1013"
        if int(request.findtext(".//{*}ForsendelseTypeIdentifikator", "")) != PRINT_TYPE:
            return "The type is unknown: 1112"
        if size > _MOST_PAPER_BYTES or not _contents(request)[2].startswith(b"%PDF-"):
            return "The file is too large, or no PDF: 1209"
        return None

    def _why_not_delivered(self, request: etree._Element, channel: str, cvr: str) -> str | None:
        if not self.is_valid(request) or request.findtext(".//{*}senderID") != cvr:
            return "memo.invalid"
        return None if self._is_registered(_contents(request)[0], channel) else "recipient.is.exempt"


def _contents(request: etree._Element) -> tuple[str, str, bytes]:
    """Read the recipient, the subject, and the text or the file of a valid request."""
    address = ", ".join(each.text or "" for each in request.iterfind(".//{*}ModtagerAdresse/*"))
    file = request.findtext(".//{*}content") or request.findtext(".//{*}MeddelelseIndholdData")
    return (
        request.findtext(".//{*}recipientID") or address,
        request.findtext(".//{*}MessageHeader/{*}label", ""),
        base64.b64decode(file) if file else request.findtext(".//{*}notification", "").encode(),
    )


def _statuses(item: str, paper: bool, error: str | None) -> list[bytes]:
    """Build an item's statuses, in order. Like the platform's own, they have no print type."""
    steps = _PAPER_STEPS if paper else _DIGITAL_STEPS
    now, transmission = clock.now(), str(uuid.uuid4())
    return [
        etree.tostring(
            _STATUS.PKO_PostStatus(
                _STATUS.TransmissionId(transmission),
                _STATUS("AfsendelseIdentifikator" if paper else "MessageUUID", item),
                _STATUS.KanalKode("Fysisk Post" if paper else "Digital Post"),
                _STATUS.TransaktionsDatoTid((now + timedelta(milliseconds=position)).isoformat()),
                _STATUS.TransaktionsStatusKode(step),
                _STATUS.CorrelationId(transmission),
                _STATUS.FejlDetaljer(*([_STATUS.FejlKode(error)] if step == "Fejlet" else [])),
            )
        )
        for position, step in enumerate((steps[0], "Fejlet") if error else steps)
    ]


def _success(paper: bool) -> _Answer:
    system, said = ("FjernprintSandbox", "true") if paper else ("DigitalPost", "RECEIVED")
    notice = _reaction(E.Advis(E.AdvisId(system), E.AdvisTekst(said)))
    return 200, "application/xml", etree.tostring(E.kombi_response(E.Result("true"), notice))


def _failure(code: str, text: str) -> _Answer:
    error = _reaction(E.Fejl(E.FejlId(code), E.FejlTekst(text), E.KildeId("Sandbox")))
    return 500, "application/xml", etree.tostring(E.error_response(error))


def _reaction(content: etree._Element) -> etree._Element:
    return E.HovedoplysningerSvarREST(E.SvarReaktion(content))
