"""Writes our calls to the debtor system (SF1590_B) and reads its answers. See `Debitor.xsd`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal
from uuid import UUID, uuid4

from lxml import etree

from fbsflow import clock, safexml, words
from fbsflow.errors import PassingError, mask
from fbsflow.oir import rules
from fbsflow.oir.planning import Reduction, Registration
from fbsflow.oir.rules import Claim, plain
from fbsflow.oir.settings import Sender
from fbsflow.safexml import Element
from fbsflow.serviceplatform.endpoint import Service

SERVICE = Service(
    "DebitorRegistreringAfsend",
    "oir/DebitorRegistreringAfsend.wsdl",
    "/service/OIR/DebitorRegistreringAfsend/1",
)
REGISTER = "OpretDebitorkontoRegistrering"
PING = "Ping"

_CONFIDENTIAL = "Fortrolige_personoplysninger"
_PERSONAL = ("ØIRPartNavn", "AdresselinjeTekst", "DebitorKontaktinformationPersonNavn")
_FROM_SETTINGS = ("Type", "Følsomhed", "KlasseVærdi", "ÅrsagKode", "OrganisatoriskReference")

Build = Callable[..., bytes]
"""A function that builds a request as `SoapSession.build` does."""


@dataclass(frozen=True)
class Remark:
    """An error, a warning or a notification in an answer."""

    level: Literal["error", "warning", "notification"]
    text: str
    detail: str = ""
    """The vendor's free text, which may name people."""
    code: str = ""


@dataclass(frozen=True)
class Verdict:
    """The answer to a call. The call is accepted unless a remark is an error."""

    remarks: tuple[Remark, ...]
    judged: bool
    """It comes from the debtor system itself, and not from the platform in between."""

    @property
    def accepted(self) -> bool:
        return all(remark.level != "error" for remark in self.remarks)


def request(
    build: Build, sender: Sender, call: UUID, registration: Registration, classes: Mapping[str, str]
) -> bytes:
    """Build the request that carries one account's new claims and reductions."""
    terms = registration.account.terms
    account = {
        "DebitorkontoUnikIdentifikation": str(registration.account.id),
        "DebitorkontoType": classes[terms.type],
        "DebitorkontoOrganisatoriskReference": sender.settings.organisation or "",
        "DebitorkontoOprettetDatoTid": xml_time(registration.account.created_at),
        "DebitorkontoIdentifikation": plain(terms.number),
        "DebitorkontoIdentifikationType": classes[terms.number_type],
        "DebitorkontoAdministratorMarkering": False,
        "DebitorkontoFølsomhed": classes[_CONFIDENTIAL],
        "JuridiskAnsvarlig": {
            "ØIRPartId": plain(terms.party_number),
            "ØIRPartIdType": classes[terms.party_number_type],
        },
        "JuridiskAnsvarligPartAdresse": _address(registration),
        "Fordring": [_claim(each, classes) for each in registration.claims],
        "FordringNedregulering": [_reduction(each, classes) for each in registration.reductions],
    }
    return build(SERVICE, REGISTER, **_heading(sender, call), Debitorkonto=account)


def ping(build: Build, sender: Sender, call: UUID) -> bytes:
    return build(SERVICE, PING, **_heading(sender, call))


def again(build: Build, sender: Sender, call: UUID, stored: bytes) -> bytes:
    """Return a stored request with a new RequestId, and with today's route and agreement.

    Otherwise a call that was stored with a wrong agreement could never get through.
    """
    envelope = safexml.parse(stored)
    content, heading = content_of(envelope), content_of(safexml.parse(ping(build, sender, call)))
    _one(heading, "*/{*}TransaktionsTid").text = _one(content, "*/{*}TransaktionsTid").text
    content[:] = [*heading, _one(content, "{*}Debitorkonto")]
    return etree.tostring(envelope, xml_declaration=True, encoding="utf-8")


def has_old_classes(stored: bytes, sender: Sender) -> bool:
    """Return whether a stored request has a class or an organisation that the settings no longer have."""
    current = {*sender.classes.values(), sender.settings.organisation}
    account = _one(content_of(safexml.parse(stored)), "{*}Debitorkonto")
    return any(each.text not in current for each in account.iter() if str(each.tag).endswith(_FROM_SETTINGS))


def content_of(envelope: Element) -> Element:
    """Return the element in a SOAP envelope's body."""
    return _one(envelope, "{*}Body/*")


def _one(parent: Element, path: str) -> Element:
    return next(parent.iterfind(path))


def _heading(sender: Sender, call: UUID) -> dict[str, Any]:
    """Return the header of a request, and its InvocationContext if one is sent."""
    settings = sender.settings
    header: dict[str, Any] = {
        "TransaktionsId": str(call),
        "TransaktionsTid": xml_time(clock.now()),
        "RequestId": str(uuid4()),
    }
    if sender.cvr and settings.system:
        header["AuthorityContext"] = {"MunicipalityCVR": sender.cvr}
        header["Rute"] = {
            "AfsenderOrganisation": sender.cvr,
            "AfsenderItSystemInstans": settings.system,
            "ModtagerOrganisation": settings.debtor_system_cvr or sender.cvr,
            "ModtagerItSystemInstans": settings.debtor_system,
        }
    if settings.send_invocation_context and settings.agreement:
        return {
            "HovedOplysninger": header,
            "InvocationContext": settings.agreement.invocation_context(str(call)),
        }
    return {"HovedOplysninger": header}


def _address(registration: Registration) -> dict[str, Any] | None:
    """Return the liable party's address for a replacement CPR, or P-number for a CVR number, or None."""
    party, number_type = registration.party, registration.account.terms.party_number_type
    if party and number_type == rules.REPLACEMENT_CPR:
        lines = [line for line in (plain(party.street), plain(party.town)) if line]
        return {
            "ØIRPartNavn": plain(party.name) or None,
            "ØIRAdresseFormatKode": "Unstructured",
            "UstruktureretAdresse": {"AdresselinjeTekst": lines} if lines else None,
        }
    if party and number_type == rules.CVR and plain(party.pnumber):
        choice = {"ProduktionsenhedPNummerVærdiValg": {"ProduktionsenhedPNummer": plain(party.pnumber)}}
        return {"ProduktionsenhedPNummerStruktur": choice}
    return None


def _claim(claim: Claim, classes: Mapping[str, str]) -> dict[str, Any]:
    specifications = [("Fagsystem_Krav_Identifikation", "Tekst", plain(claim.bill.number))]
    if claim.collection:
        specifications.append(("Fordringstype", "Klasse", classes[claim.collection.type]))
        specifications.append(("Inddrivelsestekst", "Tekst", claim.collection.text))
    contact = {
        "DebitorKontaktinformationGLNNummer": claim.ean or None,
        "DebitorKontaktinformationPersonNavn": claim.contact_person or None,
    }
    return {
        "FordringUnikIdentifikation": str(claim.id),
        "FordringOprettetDatoTid": xml_time(claim.bill.created_at),
        "FordringKravType": classes[claim.type],
        "FordringForfaldsdato": claim.due_on,
        "FordringOpkrævningTilstand": "OPKRAEV",
        "FordringBeløb": f"{claim.bill.amount:.2f}",
        "FordringStiftelsesdato": claim.founded_on,
        "Opgørelsesperiode": {
            "FordringPeriodeFraOgMedDato": claim.founded_on,
            "FordringPeriodeTilOgMedDato": claim.founded_on,
        },
        "FordringFølsomhed": classes[_CONFIDENTIAL],
        "FordringSpecifikationListe": {
            "FordringSpecifikation": [
                {"FordringSpecifikationType": classes[name], f"FordringSpecifikation{form}Værdi": value}
                for name, form, value in specifications
            ]
        },
        "FordringTekstLinjeListe": {
            "FordringTekstLinje": [
                {"FordringTekstLinjeIndex": index, "FordringTekstLinjeTekst": line}
                for index, line in enumerate(claim.lines, 1)
            ]
        },
        "DebitorKontaktinformation": contact if any(contact.values()) else None,
    }


def _reduction(reduction: Reduction, classes: Mapping[str, str]) -> dict[str, Any]:
    return {
        "FordringNedreguleringUnikIdentifikation": str(reduction.id),
        "FordringNedreguleringOprettetDatoTid": xml_time(reduction.source.created_at),
        "NedregulererFordring": {"FordringUnikIdentifikation": str(reduction.claim)},
        "FordringNedreguleringBeløb": f"{reduction.amount:.2f}",
        "FordringNedreguleringÆndringÅrsagKode": classes["Regulering"],
        "FordringNedreguleringÆndringÅrsagTekst": plain(reduction.source.reason, 100) or None,
    }


def xml_time(moment: datetime) -> str:
    return moment.astimezone(clock.ZONE).isoformat(timespec="seconds")


def verdict_of(envelope: Element, call: UUID, sent: bytes) -> Verdict:
    """Read the answer to a call. An error in the header overrules the rest of the answer."""
    answer = content_of(envelope)
    remarks = header_remarks(envelope, call, sent)
    if any(remark.level == "error" for remark in remarks):
        return Verdict(remarks, judged=False)
    rejection = answer.find("{*}DebitorRegistreringAfvisning")
    if rejection is not None:
        errors = _reasons("error", rejection.iterfind("{*}Afvisningsårsag"), sent)
        return Verdict((*remarks, *(errors or [Remark("error", "No reason was given")])), judged=True)
    accept = answer.find("{*}DebitorRegistreringAccept")
    if accept is None:
        raise PassingError(words.text("The debtor system neither accepted nor rejected the call."))
    warnings = _reasons("warning", accept.iterfind("{*}Advarsel"), sent)
    notifications = _reasons("notification", accept.iterfind("{*}Notifikation"), sent)
    return Verdict((*remarks, *warnings, *notifications), judged=True)


def header_remarks(envelope: Element, call: UUID, sent: bytes) -> tuple[Remark, ...]:
    """Return the errors and notifications in an answer's header. Raise if it answers another call."""
    header = content_of(envelope).find("{*}HovedOplysningerSvar")
    if header is None or header.findtext("{*}TransaktionsId", "").strip().lower() != str(call):
        raise PassingError(words.text("The answer from the debtor system is not the answer to this call."))
    return tuple(
        Remark(
            "error" if tag == "Fejl" else "notification",
            impersonal(f"{each.findtext(f'{{*}}{tag}Id')}: {each.findtext(f'{{*}}{tag}Tekst')}", sent),
            code=mask(each.findtext(f"{{*}}{tag}Id", "").strip()),
        )
        for tag in ("Fejl", "Advis")
        for each in header.iterfind(f"{{*}}SvarReaktion/{{*}}{tag}")
    )


def _reasons(level: Any, reasons: Iterable[Element], sent: bytes) -> list[Remark]:
    found = []
    for reason in reasons:
        title = reason.findtext("{*}DebitorKvitteringÅrsagTitel", "")
        code = reason.findtext("{*}LokalÅrsagskode")
        detail = impersonal(reason.findtext("{*}LokalÅrsagstekst", ""), sent)
        found.append(
            Remark(level, impersonal(f"{code}: {title}" if code else title, sent), detail, mask(code or ""))
        )
    return found


def impersonal(text: str, sent: bytes, limit: int = 500) -> str:
    """Remove from the other side's text every CPR number, and the names and addresses that we sent."""
    envelope = safexml.parse(sent)
    values = [each.text or "" for tag in _PERSONAL for each in envelope.iter(f"{{*}}{tag}")]
    # A replacement number may have letters, and then does not look like a CPR number.
    numbers = [each.text or "" for each in envelope.iter("{*}DebitorkontoIdentifikation", "{*}ØIRPartId")]
    values += [number for number in numbers if not number.isdecimal()]
    for specification in envelope.iter("{*}FordringSpecifikationTekstVærdi"):
        values += (specification.text or "").split(", ")[1:]
    for value in sorted(filter(None, values), key=len, reverse=True):
        text = text.replace(value, "…")
    return plain(mask(text), limit)
