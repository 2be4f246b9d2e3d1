"""The lookup (SF6004) and subscription (SF6002) services."""

import re
import uuid
from datetime import date
from typing import TYPE_CHECKING

from fbsflow.cpr.rules import NO_ADDRESS, Address, Person, birth_date_of, first_name_first
from fbsflow.cpr.settings import CprSettings
from fbsflow.errors import PassingError, RefusedError
from fbsflow.safexml import Element
from fbsflow.serviceplatform.context import Agreement, required
from fbsflow.serviceplatform.endpoint import Service

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession

LOOKUP = Service(
    "CPRBasicInformationService",
    "cpr/CPRBasicInformationService.wsdl",
    "/service/CPRBasicInformation/CPRBasicInformation/1",
)
SUBSCRIPTION = Service(
    "CprSubscriptionService", "cpr/CprSubscriptionService.wsdl", "/service/CPRSubscription/CPRSubscription/1/"
)


class CprClient:
    """One agency's calls. Safe to share between threads."""

    def __init__(self, soap: "SoapSession", agency: str, settings: CprSettings) -> None:
        self._soap = soap
        self._agency = agency
        self._settings = settings
        self.calls_at_a_time = soap.endpoint.calls_at_a_time

    def look_up(self, cpr: str) -> Person:
        agreement = required(self._settings.lookup_agreement, self._agency, "cpr.lookup_agreement")
        return person_in(self._call(LOOKUP, agreement, "callCPRBasicInformationService", PNR=cpr), cpr)

    def subscribe(self, cpr: str) -> str:
        return _result(self._subscription("AddPNRSubscription", PNR=cpr), "ADDED", "ALREADY_EXISTED")

    def unsubscribe(self, cpr: str) -> str:
        return _result(self._subscription("RemovePNRSubscription", PNR=cpr), "REMOVED", "NON_EXISTING_PNR")

    def subscribed(self) -> set[str]:
        return numbers_in(self._subscription("GetAllFilters"))

    def _subscription(self, operation: str, **parts: str) -> Element:
        agreement = required(
            self._settings.subscription_agreement, self._agency, "cpr.subscription_agreement"
        )
        return self._call(SUBSCRIPTION, agreement, operation, **parts)

    def _call(self, service: Service, agreement: Agreement, operation: str, **parts: str) -> Element:
        # Answers are read by name rather than by zeep, so that a field the platform adds stops nothing.
        context = agreement.invocation_context(str(uuid.uuid4()))
        request = self._soap.build(service, operation, InvocationContext=context, **parts)
        return self._soap.send(service, operation, request)


def numbers_in(envelope: Element) -> set[str]:
    answer = envelope.find("{*}Body/{*}GetAllFiltersResponse")
    if answer is None:
        raise _unfit(SUBSCRIPTION)
    return {number for each in answer.iterfind("{*}PNR") if (number := (each.text or "").strip())}


def person_in(envelope: Element, cpr: str) -> Person:
    said = {
        field.tag.rpartition("}")[2]: text
        for field in envelope.iterfind("{*}Body/{*}callCPRBasicInformationResponse/*")
        if (text := (field.text or "").strip())
    }
    # An answer that is silent on protection must never pass for a no.
    protected = {"true": True, "1": True, "false": False, "0": False}.get(
        said.get("navneOgAdressebeskyttelse", "")
    )
    current = said.get("gaeldendePersonnummer", "").strip("0") and said["gaeldendePersonnummer"]
    if protected is None or not re.fullmatch(r"([0-9]{10})?", current):
        raise _unfit(LOOKUP)
    if said.get("pnr", "").zfill(10) != cpr:
        raise RefusedError("CPR answered about another person.")
    try:
        status = f"{int(said['status']):02}" if "status" in said else None
        born = date.fromisoformat(said["foedselsdato"][:10]) if "foedselsdato" in said else birth_date_of(cpr)
        zip_code, municipality = (_padded(said.get(name)) for name in ("postnummer", "kommunekode"))
    except ValueError:
        raise _unfit(LOOKUP) from None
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
    )


def _padded(code: str | None) -> str | None:
    return f"{int(code):04}" if code and int(code) else None


def _result(envelope: Element, *good: str) -> str:
    result = envelope.findtext("{*}Body/*/{*}Result")
    if result is None:
        raise _unfit(SUBSCRIPTION)
    if result.strip() not in good:
        raise RefusedError(f"The answer was {result.strip()[:100]!r}.")
    return result.strip()


def _unfit(service: Service) -> PassingError:
    return PassingError(f"The answer from {service.name} does not fit its contract.")
