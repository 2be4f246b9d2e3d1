"""Builds the ApplicationResponse that answers an invoice."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from uuid import UUID, uuid4

from lxml import etree

from fbsflow import clock
from fbsflow.invoices import receipt_parties
from fbsflow.invoices.document import Heading
from fbsflow.invoices.identifiers import cvr_digits
from fbsflow.invoices.receipt_parties import cac, cbc, code, leaves
from fbsflow.invoices.ubl import CAC, CBC, UBL
from fbsflow.safexml import Element

_NAMESPACE = f"{UBL}ApplicationResponse-2"
_UUID_LENGTH = 36
# The UBL documents in OIOUBL's list of what a receipt can be about. ZZZ stands for any other.
_DOCUMENT_TYPES = """
    ApplicationResponse Catalogue CatalogueDeletion CatalogueItemSpecificationUpdate CataloguePricingUpdate
    CatalogueRequest CreditNote Invoice Order OrderCancellation OrderChange OrderResponse OrderResponseSimple
    Reminder Statement
"""


@dataclass(frozen=True)
class Answer:
    """The decision that a receipt carries."""

    code: str
    description: str
    accounts: Sequence[tuple[str, str]] = ()
    """Each line's reference, with the account that it is paid from."""


def accepted(accounts: Sequence[tuple[str, str]]) -> Answer:
    """Make the answer for an accepted invoice, from each line's reference and account."""
    return Answer("BusinessAccept", "Invoice accepted", accounts)


def rejected() -> Answer:
    """Make the answer for an invoice that staff have rejected."""
    return Answer("BusinessReject", "Invoice rejected")


def unreadable(why: str) -> Answer:
    """Make the TechnicalReject for a document that could not be read."""
    return Answer("TechnicalReject", why)


@dataclass(frozen=True)
class Receipt:
    """A receipt for one document. `xml` writes it."""

    about: Heading
    answer: Answer
    user: str | None = None
    cvr: str | None = None
    """The agency's CVR number."""
    line_code_list: str = "lineresponsecode"
    stand_in_id: str = "Unknown"
    """What to call an invoice whose own ID could not be read."""
    id: UUID = field(default_factory=uuid4)
    on: date = field(default_factory=clock.today)

    def xml(self) -> bytes:
        user = "".join(filter(str.isprintable, self.user or "")).strip()
        nsmap = {None: _NAMESPACE, "cac": CAC, "cbc": CBC}
        root = etree.Element(f"{{{_NAMESPACE}}}ApplicationResponse", nsmap=nsmap)  # type: ignore[arg-type]
        response = cac.DocumentResponse(
            _response("1", self.answer.code, "responsecode", self.answer.description), self._reference()
        )
        root.extend(
            [
                cbc.UBLVersionID("2.0"),
                cbc.CustomizationID("OIOUBL-2.01"),
                cbc.ProfileID(
                    "Procurement-BilSim-1.0", schemeID="urn:oioubl:id:profileid-1.1", schemeAgencyID="320"
                ),
                cbc.ID(str(self.id)),
                cbc.IssueDate((self.about.issue_date or self.on).isoformat()),
                cbc.ResponseDate(self.on.isoformat()),
                cbc.VersionID("2.0"),
                receipt_parties.sender(self.about.customer, user=user, cvr=cvr_digits(self.cvr)),
                receipt_parties.receiver(self.about.supplier),
                response,
            ]
        )
        for line, account in self.answer.accounts:
            response.append(
                cac.LineResponse(
                    cac.LineReference(cbc.LineID(line)),
                    _response(line, "BusinessAccept", self.line_code_list, account),
                )
            )
        return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)

    def _reference(self) -> Element:
        about = self.about
        kind = about.document_type if about.document_type in _DOCUMENT_TYPES.split() else "ZZZ"
        return cac.DocumentReference(
            *leaves(
                ID=about.id or self.stand_in_id,
                CopyIndicator=None if about.copy_indicator is None else str(about.copy_indicator).lower(),
                UUID=about.uuid if len(about.uuid or "") == _UUID_LENGTH else None,
                IssueDate=about.issue_date.isoformat() if about.issue_date else None,
            ),
            code("DocumentTypeCode", kind, "responsedocumenttypecode"),
        )


def _response(reference: str, value: str, code_list: str, description: str) -> Element:
    return cac.Response(
        cbc.ReferenceID(reference), code("ResponseCode", value, code_list), cbc.Description(description)
    )
