"""The parties of a receipt.

OIOUBL's rules on parties run again on the receipt, so a copy would inherit the invoice's faults. Each party
is built again, from those of its details that can be stated validly.
"""

from lxml.builder import ElementMaker

from fbsflow.invoices import identifiers
from fbsflow.invoices.document import Address, Contact, Identifier, Party
from fbsflow.invoices.identifiers import CPR, CVR, GLN, OTHER, SE, standard
from fbsflow.invoices.ubl import CAC, CBC
from fbsflow.safexml import Element

cac = ElementMaker(namespace=CAC, nsmap={"cac": CAC})
cbc = ElementMaker(namespace=CBC, nsmap={"cbc": CBC})

_NO_ENDPOINT = Identifier(GLN, "0" * 13)
_NO_CVR = "00000000"
_ISO_3166 = """
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT
    BV BW BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH
    ER ES ET FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT
    HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS
    LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI
    NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD SE SG
    SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG
    UM US UY UZ VA VC VE VG VI VN VU WF WS YE YT ZA ZM ZW
"""
_COUNTRIES = frozenset(_ISO_3166.split())


def sender(customer: Party, *, user: str | None, cvr: str | None) -> Element:
    """Build the SenderParty. `cvr` is the agency's number, used if the customer states no legal entity."""
    fallback = cvr or next(iter(identifiers.cvrs(customer)), _NO_CVR)
    company = _company(customer) or Identifier(CVR, f"DK{fallback}")
    return cac.SenderParty(*_details(customer, company), *_contact(customer.contact, user))


def receiver(supplier: Party) -> Element:
    return cac.ReceiverParty(*_details(supplier, _company(supplier)), *_contact(supplier.contact, None))


def leaves(**texts: str | None) -> list[Element]:
    """Build an element for each text that is given, since an empty one breaks the rules."""
    return [cbc(name, text) for name, text in texts.items() if text]


def code(name: str, value: str, code_list: str) -> Element:
    return cbc(name, value, listID=f"urn:oioubl:codelist:{code_list}-1.1", listAgencyID="320")


def _company(party: Party) -> Identifier | None:
    if party.company_id is None:
        return None
    company = standard(party.company_id)
    return company if company.scheme in (CVR, CPR) else Identifier(OTHER, company.value)


def _details(party: Party, company: Identifier | None) -> list[Element]:
    details = [_identifier("EndpointID", next(iter(identifiers.known_as(party)), _NO_ENDPOINT))]
    for each in map(standard, party.identifiers):
        # The one scheme that an endpoint may have and an identification may not.
        stated = Identifier(OTHER, each.value) if each.scheme == "DK:VANS" else each
        details.append(cac.PartyIdentification(_identifier("ID", stated)))
    details.append(cac.PartyName(cbc.Name(party.name or "Unknown")))
    details += _address(party.address)
    if party.vat_id:
        vat = standard(party.vat_id)
        vat = Identifier(SE if vat.scheme in (SE, CVR) else OTHER, vat.value)
        scheme = cbc.ID("63", schemeID="urn:oioubl:id:taxschemeid-1.1", schemeAgencyID="320")
        details.append(
            cac.PartyTaxScheme(_identifier("CompanyID", vat), cac.TaxScheme(scheme, cbc.Name("Moms")))
        )
    if company:
        name = leaves(RegistrationName=party.registration_name)
        details.append(cac.PartyLegalEntity(*name, _identifier("CompanyID", company)))
    return details


def _identifier(name: str, identifier: Identifier) -> Element:
    return cbc(name, identifier.value, schemeID=identifier.scheme)


def _address(address: Address) -> list[Element]:
    parts = leaves(
        Postbox=address.postbox,
        StreetName=address.street,
        AdditionalStreetName=address.additional_street,
        BuildingNumber=address.building_number,
        CityName=address.city,
        PostalZone=address.postal_zone,
    )
    if address.country in _COUNTRIES:
        parts.append(cac.Country(cbc.IdentificationCode(address.country)))
    complete = address.postal_zone and (address.postbox or (address.street and address.building_number))
    form = "StructuredDK" if complete else "StructuredLax"
    if address.lines:
        form, parts = "Unstructured", [cac.AddressLine(cbc.Line(line)) for line in address.for_reading]
    return [cac.PostalAddress(code("AddressFormatCode", form, "addressformatcode"), *parts)] if parts else []


def _contact(contact: Contact, user: str | None) -> list[Element]:
    parts = leaves(
        ID=contact.id, Name=user or contact.name, Telephone=contact.telephone, ElectronicMail=contact.email
    )
    return [cac.Contact(*parts)] if parts else []
