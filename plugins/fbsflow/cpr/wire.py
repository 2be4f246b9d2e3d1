"""Calls the lookup services (SF1520 and the older SF6008) and the subscription service (SF6002)."""

import re
import uuid
from datetime import date
from typing import TYPE_CHECKING, Any

from fbsflow import clock, words
from fbsflow.cpr.rules import _STATUSES, NO_ADDRESS, Address, Period, Person, birth_date_of, first_name_first
from fbsflow.cpr.settings import CprSettings
from fbsflow.errors import PassingError, RefusedError
from fbsflow.safexml import Element
from fbsflow.serviceplatform.context import Agreement, required
from fbsflow.serviceplatform.endpoint import Service
from fbsflow.serviceplatform.faults import ClearRefusalError

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession

LOOKUP = Service(
    "CPRBasicInformationService",
    "cpr/CPRBasicInformationService.wsdl",
    "/service/CPRBasicInformation/CPRBasicInformation/1",
)
PERSON_LOOKUP = Service(
    "PersonBaseDataExtendedService",
    "cpr/PersonBaseDataExtendedService.wsdl",
    "/service/CPR/PersonBaseDataExtended/5",
)
SUBSCRIPTION = Service(
    "CprSubscriptionService", "cpr/CprSubscriptionService.wsdl", "/service/CPRSubscription/CPRSubscription/1/"
)

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
# Where SF1520 has the fields of the older service. Its names recur in the history and the relations.
_PATHS = {
    "pnr": "persondata/personnummer",
    "gaeldendePersonnummer": "persondata/gaeldendePersonnummer",
    "adresseringsnavn": "persondata/navn/personadresseringsnavn",
    "foedselsdato": "persondata/foedselsdato/dato",
    "status": "persondata/status/status",
    "beskyttet": "persondata/adressebeskyttelse/beskyttet",
    "beskyttetFra": "persondata/adressebeskyttelse/startdato",
    "digitalPost": "persondata/tilmeldtDigitalpost",
    "nemSms": "persondata/tilmeldtNemsms",
    **{
        name: f"adresse/aktuelAdresse/{name}"
        for name in ("standardadresse", "conavn", "postnummer", "postdistrikt", "kommunekode")
    },
    **{f"udlandsadresse{line}": f"adresse/udrejseoplysninger/udlandsadresse{line}" for line in range(1, 6)},
}


class CprClient:
    """Makes one agency's calls to the CPR services. It is safe to share between threads."""

    def __init__(self, soap: "SoapSession", agency: str, settings: CprSettings) -> None:
        self._soap = soap
        self._agency = agency
        self._settings = settings
        self.calls_at_a_time = soap.endpoint.calls_at_a_time

    def look_up(self, cpr: str) -> Person:
        """Look a person up, with SF1520 if the agency has an agreement on it."""
        saved = self._settings
        try:
            if saved.person_lookup_agreement:
                answer = self._call(PERSON_LOOKUP, saved.person_lookup_agreement, "PersonLookup", PNR=cpr)
            elif saved.person_lookup_cvr:
                authority = {"MunicipalityCVR": saved.person_lookup_cvr}
                answer = self._send(PERSON_LOOKUP, "PersonLookup", AuthorityContext=authority, PNR=cpr)
            else:
                agreement = required(saved.lookup_agreement, self._agency, "cpr.person_lookup_agreement")
                return person_in(
                    self._call(LOOKUP, agreement, "callCPRBasicInformationService", PNR=cpr), cpr
                )
        except RefusedError as error:
            # The code of this fault is not published, but its text is known.
            if "pnr not found" in str(error).lower():
                raise ClearRefusalError(str(error), error.codes) from None
            raise
        return _person_in_sf1520(answer, cpr)

    def subscribe(self, cpr: str) -> str:
        return _result(self._subscription("AddPNRSubscription", PNR=cpr), "ADDED", "ALREADY_EXISTED")

    def unsubscribe(self, cpr: str) -> str:
        return _result(self._subscription("RemovePNRSubscription", PNR=cpr), "REMOVED", "NON_EXISTING_PNR")

    def subscribed(self) -> set[str]:
        """Return all the numbers that the platform has subscriptions on for the agency."""
        return numbers_in(self._subscription("GetAllFilters"))

    def _subscription(self, operation: str, **parts: str) -> Element:
        agreement = required(
            self._settings.subscription_agreement, self._agency, "cpr.subscription_agreement"
        )
        return self._call(SUBSCRIPTION, agreement, operation, **parts)

    def _call(self, service: Service, agreement: Agreement, operation: str, **parts: str) -> Element:
        context = agreement.invocation_context(str(uuid.uuid4()))
        return self._send(service, operation, InvocationContext=context, **parts)

    def _send(self, service: Service, operation: str, **parts: Any) -> Element:
        # Answers are read by name rather than by zeep, so that a field the platform adds stops nothing.
        return self._soap.send(service, operation, self._soap.build(service, operation, **parts))


def numbers_in(envelope: Element) -> set[str]:
    """Read the subscribed numbers in an answer to GetAllFilters."""
    answer = envelope.find("{*}Body/{*}GetAllFiltersResponse")
    if answer is None:
        raise _unfit(SUBSCRIPTION)
    return {number for each in answer.iterfind("{*}PNR") if (number := (each.text or "").strip())}


def person_in(envelope: Element, cpr: str) -> Person:
    """Read an answer from the older lookup service about the number `cpr`."""
    said = {
        field.tag.rpartition("}")[2]: text
        for field in envelope.iterfind("{*}Body/{*}callCPRBasicInformationResponse/*")
        if (text := (field.text or "").strip())
    }
    # An answer that is silent on protection must never pass for a no.
    protected = _BOOLEANS.get(said.get("navneOgAdressebeskyttelse", ""))
    if protected is None:
        raise _unfit(LOOKUP)
    return _person(said, cpr, protected, LOOKUP)


def _person_in_sf1520(envelope: Element, cpr: str) -> Person:
    """Read SF1520's answer about the number `cpr`."""
    answer = envelope.find("{*}Body/{*}PersonLookupResponse")
    if answer is None:
        raise _unfit(PERSON_LOOKUP)
    said = {
        name: text
        for name, path in _PATHS.items()
        if (text := answer.findtext("{*}" + path.replace("/", "/{*}"), "").strip())
    }
    if said.get("pnr") == "0" * 10:
        raise ClearRefusalError(words.text("CPR does not know this number."))
    # Every field is optional, but an empty answer must not pass for a person without address or protection.
    if not said.keys() & {"adresseringsnavn", "status"}:
        raise _unfit(PERSON_LOOKUP)
    # Without the element there is no protection. With it there is, unless it clearly says no.
    protected = answer.find("{*}persondata/{*}adressebeskyttelse") is not None and _BOOLEANS.get(
        said.get("beskyttet", ""), True
    )
    person = _person({"pnr": cpr, **said}, cpr, protected, PERSON_LOOKUP)
    try:
        start = date.fromisoformat(said["beskyttetFra"][:10]) if "beskyttetFra" in said else date.min
    except ValueError:
        raise _unfit(PERSON_LOOKUP) from None
    # An answer without its address part is incomplete. It does not say that the person has no address.
    if answer.find("{*}adresse") is None and not protected:
        person.address = person.municipality_code = person.foreign_address = None
    if start > clock.today():
        person.protections = (Period(start, None),)
    return person


def _person(said: dict[str, str], cpr: str, protected: bool, service: Service) -> Person:
    """Build a person from an answer's fields. Raise an error if they are invalid or about someone else."""
    current = said.get("gaeldendePersonnummer", "").strip("0") and said["gaeldendePersonnummer"]
    if not re.fullmatch(r"([0-9]{10})?", current):
        raise _unfit(service)
    if said.get("pnr", "").zfill(10) != cpr:
        raise ClearRefusalError(words.text("CPR answered about another person."))
    try:
        status = f"{int(said['status']):02}" if "status" in said else None
        born = date.fromisoformat(said["foedselsdato"][:10]) if "foedselsdato" in said else birth_date_of(cpr)
        zip_code, municipality = (_padded(said.get(name)) for name in ("postnummer", "kommunekode"))
    except ValueError:
        raise _unfit(service) from None
    if status and status not in _STATUSES:
        raise _unfit(service)
    address = Address(said.get("standardadresse"), said.get("conavn"), zip_code, said.get("postdistrikt"))
    name = first_name_first(said.get("adresseringsnavn", ""))
    return Person(
        cpr,
        status=status,
        current_cpr=current or None,
        birth_date=born.isoformat() if born else None,
        # A caller who may not see a protected name can get a notice of that in its place.
        name=None if protected and re.search("beskytte", name or "", re.IGNORECASE) else name,
        address=address if zip_code and not protected else NO_ADDRESS,
        municipality_code=municipality or (None if protected else ""),
        foreign_address="\n".join(filter(None, (said.get(f"udlandsadresse{line}") for line in range(1, 6)))),
        protected=protected,
        digital_post=_BOOLEANS.get(said.get("digitalPost", "")),
        nemsms=_BOOLEANS.get(said.get("nemSms", "")),
    )


def _padded(code: str | None) -> str | None:
    return f"{int(code):04}" if code and int(code) else None


def _result(envelope: Element, *good: str) -> str:
    """Return a subscription call's result, or raise a RefusedError if it is not one of the `good` ones."""
    result = envelope.findtext("{*}Body/*/{*}Result")
    if result is None:
        raise _unfit(SUBSCRIPTION)
    if result.strip() not in good:
        raise RefusedError(words.text("The answer was {result}.", result=repr(result.strip()[:100])))
    return result.strip()


def _unfit(service: Service) -> PassingError:
    """Build the error for an answer that breaks the service's contract."""
    return PassingError(
        words.text("The answer from {service} does not fit its contract.", service=service.name)
    )
