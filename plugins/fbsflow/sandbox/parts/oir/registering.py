"""Judges and books a call of OpretDebitorkontoRegistrering."""

import hashlib
import re
import time

from lxml import etree

from fbsflow.sandbox.agreements import made_up_uuid
from fbsflow.sandbox.parts.oir.ledger import ore
from fbsflow.sandbox.state import State

Element = etree._Element

_NUMBERS = {"CPR-Nummer": "[0-3][0-9]{9}", "ErstatningsCPR_nummer": "[0-9A-Z]{10}", "CVR-Nummer": "[0-9]{8}"}
_MINOR = "Bibliotekskrav_mindreaarige_{}_oekonomisk_ansvarlig"
_COMPENSATION = "Bibliotekserstatningskrav_{}_anerkendelse_el_kvitt"
_CLASSES = {
    "DebitorkontoType": ["Bibliotekskrav", _MINOR.format("m"), _MINOR.format("u")],
    "DebitorkontoIdentifikationType": list(_NUMBERS),
    "ØIRPartIdType": list(_NUMBERS),
    "DebitorkontoFølsomhed": ["Fortrolige_personoplysninger"],
    "FordringFølsomhed": ["Fortrolige_personoplysninger"],
    "FordringKravType": [
        "Biblioteksgebyr_overskredet_laanetid",
        _COMPENSATION.format("m"),
        _COMPENSATION.format("u"),
    ],
    "FordringSpecifikationType": ["Fagsystem_Krav_Identifikation", "Fordringstype", "Inddrivelsestekst"],
    "FordringSpecifikationKlasseVærdi": ["KFGLAANB", "KFERSBA", "KFERSBI"],
    "FordringNedreguleringÆndringÅrsagKode": ["Regulering"],
}
_NAMES = {tag: {made_up_uuid("class", name): name for name in names} for tag, names in _CLASSES.items()}


class Rejection(Exception):
    def __init__(self, code: str, title: str, detail: str) -> None:
        self.reason = (code, title, detail)


def text(parent: Element, tag: str) -> str:
    return next(parent.iter(f"{{*}}{tag}")).text or ""


def digest(account: Element) -> str:
    """Return a checksum of a call's claim ids and amounts."""
    tags = ("FordringUnikIdentifikation", "FordringBeløb", "FordringNedreguleringBeløb")
    values = [each.text for each in account.iter(*(f"{{*}}{tag}" for tag in tags))]
    return hashlib.sha256(repr(values).encode()).hexdigest()


class Registration:
    """A checked call that is ready to be booked. The constructor raises Rejection for a bad one."""

    def __init__(self, state: State, agency: str, account: Element) -> None:
        self._state, self._agency = state, agency
        self._account = text(account, "DebitorkontoUnikIdentifikation")
        self._numbers = text(account, "DebitorkontoIdentifikation"), text(account, "ØIRPartId")
        self.claims: dict[str, tuple[str, int]] = {}
        """The new ones: bill and amount by UUID."""
        self._reductions: dict[str, tuple[str, int]] = {}
        self._arrivals: list[tuple[str, str]] = []
        self._check_classes(account)
        self._check_numbers(account)
        for claim in account.iterfind("{*}Fordring"):
            self._take_claim(claim)
        for reduction in account.iterfind("{*}FordringNedregulering"):
            self._take_reduction(reduction)
        if self.claims and state.run("SELECT 1 FROM oir_accounts WHERE id = ? AND closed", self._account):
            raise Rejection(
                "K01", "Debitorkontoen er afsluttet", "En afsluttet konto tager ikke nye fordringer"
            )

    @property
    def repeats(self) -> bool:
        """Whether the call has a claim or a reduction that an earlier call brought."""
        return len(self._arrivals) > len(self.claims) + len(self._reductions)

    def book(self, transaction: str) -> None:
        run = self._state.run
        run(
            "INSERT INTO oir_accounts (id, agency, number, party) VALUES (?, ?, ?, ?) "
            "ON CONFLICT DO UPDATE SET number = excluded.number, party = excluded.party",
            self._account,
            self._agency,
            *self._numbers,
        )
        for claim, (bill, amount) in self.claims.items():
            row = claim, self._agency, self._account, bill, amount, time.time()
            run("INSERT INTO oir_claims VALUES (?, ?, ?, ?, ?, ?)", *row)
        for reduction, (claim, amount) in self._reductions.items():
            run("INSERT INTO oir_entries VALUES (?, ?, 'reduction', ?, NULL)", reduction, claim, amount)
        for uuid, claim in self._arrivals:
            run("INSERT INTO oir_arrivals VALUES (?, ?, ?)", uuid, transaction, claim)

    def _check_classes(self, account: Element) -> None:
        for element in account.iter(*(f"{{*}}{tag}" for tag in _NAMES)):
            tag = element.tag.partition("}")[2]
            if element.text not in _NAMES[tag]:
                raise Rejection("K02", f"Ukendt klasse i {tag}", f"{element.text} findes ikke i sortimentet")

    def _check_numbers(self, account: Element) -> None:
        for number, tag in zip(
            self._numbers, ("DebitorkontoIdentifikationType", "ØIRPartIdType"), strict=True
        ):
            unknown = self._state.run("SELECT 1 FROM oir_unknown_parties WHERE number = ?", number)
            if unknown or not re.fullmatch(_NUMBERS[_NAMES[tag][text(account, tag)]], number):
                raise Rejection("P01", "Parten er ukendt", f"{number} findes ikke")

    def _take_claim(self, claim: Element) -> None:
        uuid = text(claim, "FordringUnikIdentifikation")
        bill, amount = text(claim, "FordringSpecifikationTekstVærdi"), ore(text(claim, "FordringBeløb"))
        known = self._state.run("SELECT agency, bill, amount FROM oir_claims WHERE id = ?", uuid)
        if uuid in self.claims or (known and tuple(known[0]) != (self._agency, bill, amount)):
            raise Rejection("F01", "Fordringens UUID er allerede brugt", uuid)
        if not known:
            self.claims[uuid] = bill, amount
        self._arrivals.append((uuid, uuid))

    def _take_reduction(self, reduction: Element) -> None:
        uuid = text(reduction, "FordringNedreguleringUnikIdentifikation")
        claim, amount = (
            text(reduction, "FordringUnikIdentifikation"),
            ore(text(reduction, "FordringNedreguleringBeløb")),
        )
        known = self._state.run("SELECT claim, amount FROM oir_entries WHERE id = ?", uuid)
        if uuid in self._reductions or (known and tuple(known[0]) != (claim, amount)):
            raise Rejection("N01", "Nedreguleringens UUID er allerede brugt", uuid)
        self._arrivals.append((uuid, claim))
        if known:
            return
        self._reductions[uuid] = claim, amount
        # A payment that crossed the reduction on its way leaves the claim in credit, and is no error.
        rows = self._state.run(
            "SELECT amount - (SELECT coalesce(sum(amount), 0) FROM oir_entries "
            "WHERE claim = c.id AND kind = 'reduction') FROM oir_claims c WHERE id = ? AND agency = ?",
            claim,
            self._agency,
        )
        if not rows and claim not in self.claims:
            raise Rejection("N02", "Fordringen er ukendt", claim)
        left = rows[0][0] if rows else self.claims[claim][1]
        if sum(each for lowered, each in self._reductions.values() if lowered == claim) > left:
            raise Rejection("N03", "Nedreguleringen er større end fordringen", uuid)
