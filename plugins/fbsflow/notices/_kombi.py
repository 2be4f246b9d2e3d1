"""Builds and sends the SF1601 requests for Digital Post, NemSMS and remote print, and reads statuses."""

import base64
import json
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, NamedTuple
from uuid import UUID

from lxml import etree
from lxml.builder import E, ElementMaker

from fbsflow import clock, safexml, words
from fbsflow.errors import FbsflowError, InputError, PassingError, RefusedError, SetupError, mask
from fbsflow.serviceplatform.faults import ClearRefusalError
from fbsflow.serviceplatform.rest import Answer, RestService, RestSession

ASKING = RestService(
    "PostForespoerg", "http://entityid.kombit.dk/service/postforespoerg/1", "/service/PostForespoerg_1"
)
SENDING = RestService(
    "KombiPostAfsend", "http://entityid.kombit.dk/service/kombipostafsend/1", "/service/KombiPostAfsend_1"
)
MOST_PAPER_BYTES = 7_000_000

_OIO = "http://rep.oio.dk/ebxml/xml/schemas/dkcc/"
_MEMO, _PRINT, _DKAL, _ADIR, _NAME, _LINE, _ZIP, _COUNTRY = (
    ElementMaker(namespace=namespace, nsmap={prefix: namespace})
    for prefix, namespace in {
        "memo": "https://DigitalPost.dk/MeMo-1",
        "fjernprint": "urn:oio:fjernprint:1.0.0",
        "dkal": "urn:oio:dkal:1.0.0",
        "adir": "urn:oio:adir:dagpenge:2009.07.01",
        "itst": "http://rep.oio.dk/itst.dk/xml/schemas/2006/01/17/",
        "line": f"{_OIO}2005/05/19/",
        "zip": f"{_OIO}2005/03/15/",
        "country": f"{_OIO}2003/02/13/",
    }.items()
)
_ORDINALS = ("First", "Second", "Third", "Fourth", "Fifth", "Sixth")

# Strålfors's codes. The other print suppliers have not published theirs.
_SUPPLIER_HAS_IT = "1212"
_SUPPLIER_IS_DOWN = {"1002", "1200"}
_SUPPLIER_SET_UP = {"1010", "1012", "1100", "1112", "1113", "1114"}

Stage = Literal["accepted", "failed", "delivered"]
_STAGES: dict[str, Stage] = {
    "Afleveret Digital Post": "delivered",
    "Modtaget Post Danmark": "delivered",
    "Opdatering fra Post Danmark": "delivered",
    "Fejlet": "failed",
    "Fejlet Serviceplatform": "failed",
    "Tilbagekaldt": "failed",
}


class Sender(NamedTuple):
    cvr: str
    name: str


class Contents(NamedTuple):
    """What a request says, read back from its bytes."""

    to: str
    subject: str
    text: str
    file: bytes


@dataclass(frozen=True)
class Status:
    message: UUID | None
    """None where the id is not a UUID, and so another system's."""
    stage: Stage
    text: str
    at: datetime


def digital_post(
    message: UUID, now: datetime, sender: Sender, to: tuple[str, str], subject: str, html: str, language: str
) -> bytes:
    """Build a Digital Post request with an HTML document. `to` is `CPR` or `CVR`, and the number."""
    file = _MEMO.File(
        _MEMO.encodingFormat("text/html"),
        _MEMO.filename("Besked.html"),
        _MEMO.language(language),
        _MEMO.content(base64.b64encode(html.encode()).decode()),
    )
    created = _MEMO.createdDateTime(f"{now.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}")
    body = _MEMO.MessageBody(created, _MEMO.MainDocument(file))
    header = _header("DIGITALPOST", message, sender, to, subject)
    return _request("Digital Post", _MEMO.Message(header, body, memoVersion="1.2"))


def nemsms(message: UUID, sender: Sender, to: tuple[str, str], subject: str, text: str) -> bytes:
    """Build a NemSMS request."""
    header = _header("NEMSMS", message, sender, to, subject, _MEMO.notification(_line(text, 150)))
    return _request("NemSMS", _MEMO.Message(header, memoVersion="1.2"))


def paper(
    message: UUID, print_type: int, address: Sequence[str], zip_code: str | None, country: str, pdf: bytes
) -> bytes:
    """Build a remote print request. `address` has the name first, and `zip_code` is a Danish one."""
    name, *rest = address
    lines = [part for line in rest for part in textwrap.wrap(_line(line, 256), 34)]
    if not 1 <= len(lines) <= len(_ORDINALS):
        raise RefusedError(words.text("the address does not fit the envelope's window"))
    if len(pdf) > MOST_PAPER_BYTES:
        raise RefusedError(words.text("the letter is over the print supplier's limit of 7 MB"))
    recipient = _PRINT.ModtagerAdresse(
        _NAME.PersonName(_line(name, 130) or "-"),
        *(_LINE(f"PostalAddress{nth}LineText", line) for nth, line in zip(_ORDINALS, lines, strict=False)),
        *([_ZIP.PostCodeIdentifier(zip_code)] if zip_code else []),
        _COUNTRY.CountryIdentificationCode(country, scheme="iso3166-alpha2"),
    )
    letter = _PRINT.ForsendelseI(
        _PRINT.AfsendelseIdentifikator(str(message)),
        _PRINT.ForsendelseTypeIdentifikator(str(print_type)),
        _PRINT.ForsendelseModtager(
            _DKAL.AfsendelseModtager(_ADIR.CPRnummerIdentifikator("0" * 10)), recipient
        ),
        _DKAL.FilformatNavn("pdf"),
        _DKAL.MeddelelseIndholdData(base64.b64encode(pdf).decode()),
        _PRINT.TransaktionsParametreI(),
        _PRINT.DokumentParametre(),
    )
    return _request("Fysisk Post", _PRINT.ForsendelseISamling(letter))


def contents(request: bytes) -> Contents:
    """Read the recipient, subject, text and file back from one of our requests."""
    root = safexml.parse(request, long_texts=True)
    address = root.find(".//{*}ModtagerAdresse")
    lines = [] if address is None else [each.text or "" for each in address if "Identif" not in each.tag]
    file = root.findtext(".//{*}content") or root.findtext(".//{*}MeddelelseIndholdData") or ""
    return Contents(
        root.findtext(".//{*}recipientID") or ", ".join(lines),
        root.findtext(".//{*}MessageHeader/{*}label") or "",
        root.findtext(".//{*}notification") or "",
        base64.b64decode(file),
    )


def is_registered(rest: RestSession, cvr: str, channel: str, who: tuple[str, str]) -> bool:
    """Ask whether a person or a company has `digitalpost` or `nemsms`."""
    answer = rest.call(ASKING, cvr, "GET", f"/{channel}", query={f"{who[0].lower()}Number": who[1]})
    if answer.status == 200:
        with suppress(ValueError, TypeError, KeyError):
            if isinstance(result := json.loads(answer.body)["result"], bool):
                return result
    raise _failure(rest, ASKING, answer)


def send(rest: RestSession, cvr: str, request: bytes, *, again: bool) -> None:
    """Send a request to the platform, and raise unless it is accepted. Delivery is reported later."""
    answer = rest.call(SENDING, cvr, "POST", "/kombi", body=request)
    if answer.status in (200, 201) and _text(answer, "Result") == "true":
        return
    if not (again and _SUPPLIER_HAS_IT in _supplier_codes(answer)):
        raise _failure(rest, SENDING, answer)


def status_of(payload: bytes) -> Status:
    """Parse a PKO_PostStatus. It is not validated, since KOMBIT's own samples break the schema."""
    root = safexml.parse(payload)

    def text(name: str) -> str:
        return str(root.findtext(f".//{{*}}{name}") or "").strip()

    if not (code := text("TransaktionsStatusKode")[:60]):
        raise InputError(words.text("The message holds no status of a notice."))
    message, at = None, clock.now()
    with suppress(ValueError):
        message = UUID((text("MessageUUID") or text("AfsendelseIdentifikator")).rpartition(":")[2])
    with suppress(ValueError):
        at = datetime.fromisoformat(text("TransaktionsDatoTid"))
    # The error's text is left out, as it may quote a name or an address.
    error = _code(text("FejlKode"))
    said = mask(f"{code} ({error})" if error else code)
    return Status(message, _STAGES.get(code, "accepted"), said, at if at.tzinfo else at.replace(tzinfo=UTC))


def _header(
    kind: str, message: UUID, sender: Sender, to: tuple[str, str], subject: str, *more: safexml.Element
) -> safexml.Element:
    return _MEMO.MessageHeader(
        _MEMO.messageType(kind),
        _MEMO.messageUUID(str(message)),
        _MEMO.label(_line(subject, 256)),
        *more,
        _MEMO.mandatory("false"),
        _MEMO.legalNotification("false"),
        _MEMO.Sender(_MEMO.senderID(sender.cvr), _MEMO.idType("CVR"), _MEMO.label(_line(sender.name, 256))),
        _MEMO.Recipient(_MEMO.recipientID(to[1]), _MEMO.idType(to[0])),
    )


def _request(choice: str, content: safexml.Element) -> bytes:
    request = E.kombi_request(E.KombiValgKode(choice), content)
    return bytes(etree.tostring(request, encoding="UTF-8", xml_declaration=True))


def _line(text: str, longest: int) -> str:
    """Make text fit an XML field: one line, with no control characters."""
    return "".join(each for each in " ".join(text.split()) if each.isprintable())[:longest]


def _failure(rest: RestSession, service: RestService, answer: Answer) -> FbsflowError:
    """Turn a failed answer into a temporary error, a set-up error or a refusal, by its error code."""
    code, theirs = _code(_text(answer, "FejlId")), _supplier_codes(answer)
    known = theirs & (_SUPPLIER_IS_DOWN | _SUPPLIER_SET_UP)
    codes = " ".join([code or f"HTTP {answer.status}", *sorted(known)])
    if answer.status in (404, 405):
        return SetupError(
            words.text(
                "{service} is not at its usual path. Check the connection's URL.", service=service.name
            )
        )
    if known & _SUPPLIER_SET_UP:
        return SetupError(
            words.text(
                "The print supplier rejects our agreement or print_type ({codes}). The letters wait.",
                codes=codes,
            )
        )
    if known or not code or code == "DP0005" or code in rest.endpoint.passing_codes:
        return PassingError(
            words.text(
                "{service} failed ({codes}). If it lasts, check that KOMBIT has the municipality's API key.",
                service=service.name,
                codes=codes,
            )
        )
    refusal = ClearRefusalError if code == "DP00016" else RefusedError
    return refusal(words.text("the platform refused it with {codes}", codes=codes), (code,))


def _supplier_codes(answer: Answer) -> set[str]:
    """Return the print supplier's four-digit error codes in an answer."""
    return set(re.findall(r"(?<![\w'-])1\d{3}(?![\w'-])", _text(answer, "FejlTekst")))


def _code(text: str) -> str:
    """Return the text if it looks like an error code, and else an empty string."""
    return mask(text) if re.fullmatch(r"[\w.-]{1,60}", text) else ""


def _text(answer: Answer, name: str) -> str:
    """Return the text of the named element in an XML answer, or of that key in a JSON answer."""
    try:
        return str(safexml.parse(answer.body).findtext(f".//{{*}}{name}") or "").strip()
    except InputError:
        found = re.search(rf'"{name}"\s*:\s*"([^"]*)"', answer.body.decode(errors="replace"))
        return found[1] if found else ""
