"""Builds the XML that the debtor system and Beskedfordeler send."""

from base64 import b64encode
from datetime import datetime
from decimal import Decimal
from uuid import uuid4

from lxml import etree
from lxml.builder import ElementMaker

from fbsflow import clock
from fbsflow.sandbox.agreements import made_up_uuid

Element = etree._Element


def _maker(prefix: str, namespace: str) -> ElementMaker:
    return ElementMaker(namespace=namespace, nsmap={prefix: namespace})


BODY = _maker("kombit", "http://www.kombit.dk/2017/01/01/")
_HEADER = _maker("kontekst", "http://kombit.dk/xml/schemas/kontekst/2017/01/01/")
_SOAP = _maker("s", "http://schemas.xmlsoap.org/soap/envelope/")
_STS = _maker("ns4", "urn:oio:sts:1.0.0")
_KUVERT = _maker("ns2", "urn:oio:besked:kuvert:1.0")
_SAGDOK = _maker("ns1", "urn:oio:sagdok:3.0.0")
_ENTRY_TAGS = {"payment": "FordringDækning", "write_off": "FordringAfskrivning"}


def answer_header(transaction: str, reaction: tuple[str, str, str] | None = None) -> Element:
    """Build an answer's header. `reaction` is `Fejl` or `Advis`, an id and a text."""
    header = _HEADER.HovedOplysningerSvar(
        _HEADER.TransaktionsId(transaction), _HEADER.TransaktionsTid(clock.now().isoformat())
    )
    if reaction:
        tag, code, text = reaction
        header.append(
            _HEADER.SvarReaktion(_HEADER(tag, _HEADER(f"{tag}Id", code), _HEADER(f"{tag}Tekst", text)))
        )
    return header


def reason(tag: str, code: str, title: str, detail: str) -> Element:
    return BODY(
        tag,
        BODY("DebitorKvitteringÅrsagIdentifikation", made_up_uuid("reason", code)),
        BODY("DebitorKvitteringÅrsagTitel", title),
        BODY("LokalÅrsagskode", code),
        BODY("LokalÅrsagstekst", detail),
    )


def entry(kind: str, uuid: str, claim: str, amount: Decimal, reverses: str | None = None) -> bytes:
    """Build the call that reports a `payment` or a `write_off`, or with `reverses` the reversal of one."""
    tag = _ENTRY_TAGS[kind] + ("Nedregulering" if reverses else "")
    now = clock.now().isoformat()
    content = BODY(
        tag,
        BODY(f"{tag}UnikIdentifikation", uuid),
        BODY(f"{tag}OprettetDatoTid", now),
        BODY(f"{tag}Beløb", f"{amount:.2f}"),
        BODY.FordringUnikIdentifikation(claim),
    )
    if reverses:
        content.append(BODY(f"{_ENTRY_TAGS[kind]}UnikIdentifikation", reverses))
    header = _HEADER.HovedOplysninger(_HEADER.TransaktionsId(str(uuid4())), _HEADER.TransaktionsTid(now))
    return _bytes(_SOAP.Envelope(_SOAP.Body(BODY("OpretDækningAfskrivning_I", header, content))))


def status_change(account: str, cvr: str, closed: bool, at: datetime, keep_until: datetime | None) -> bytes:
    """Build the Beskedfordeler message that closes or reopens an account."""
    action = "3642d7d0-059e-45fb-9279-2fc0c11d9e4d" if closed else "50c77c76-3627-412e-bca2-72a6a6c8b39e"
    authority = f"urn:oio:cvr-nr:{cvr}"
    envelope = _KUVERT.Beskedkuvert(
        _KUVERT.Filtreringsdata(
            _KUVERT.Beskedtype(_SAGDOK.UUIDIdentifikator("2e844a0f-6e13-4d3a-971c-0ad59b24898d")),
            _KUVERT.TilladtModtager(_SAGDOK.URNIdentifikator(authority)),
            _KUVERT.ObjektRegistrering(
                _KUVERT.Registreringstidspunkt(_SAGDOK.TidsstempelDatoTid(at.isoformat())),
                _KUVERT.ObjektAnsvarligMyndighed(_SAGDOK.URNIdentifikator(authority)),
                _KUVERT.ObjektId(_SAGDOK.UUIDIdentifikator(account)),
                _KUVERT.ObjektHandling(_SAGDOK.UUIDIdentifikator(action)),
            ),
        ),
        _KUVERT.Leveranceinformation(),
    )
    if keep_until:
        envelope.append(_KUVERT.GyldighedTil(_SAGDOK.TidsstempelDatoTid(keep_until.isoformat())))
    return _message(envelope)


def with_payload(kind: str, cvr: str, payload: bytes) -> bytes:
    """Build a Beskedfordeler message of the type `kind` for an authority, with `payload` as its data."""
    envelope = _KUVERT.Beskedkuvert(
        _KUVERT.Filtreringsdata(
            _KUVERT.Beskedtype(_SAGDOK.UUIDIdentifikator(kind)),
            _KUVERT.TilladtModtager(_SAGDOK.URNIdentifikator(f"urn:oio:cvr:{cvr}")),
        ),
        _KUVERT.Leveranceinformation(),
    )
    return _message(envelope, _KUVERT.Beskeddata(_KUVERT.Base64(b64encode(payload).decode())))


def _message(*content: Element) -> bytes:
    """Wrap the elements in a Beskedfordeler message with a new id, and return it as XML bytes."""
    message_id = _KUVERT.BeskedId(_SAGDOK.UUIDIdentifikator(str(uuid4())))
    return _bytes(
        _STS.ModtagBeskedInput(_KUVERT.Haendelsesbesked(message_id, _KUVERT.BeskedVersion("1.0"), *content))
    )


def _bytes(root: Element) -> bytes:
    return etree.tostring(root, xml_declaration=True, encoding="utf-8")
