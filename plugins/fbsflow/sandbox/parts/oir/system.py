"""The debtor system as a part of the sandbox: its service, and what its staff and citizens can do."""

import zlib
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any, ClassVar
from uuid import uuid4

import psycopg

from fbsflow import clock
from fbsflow.errors import InputError
from fbsflow.sandbox.agreements import made_up_uuid
from fbsflow.sandbox.core import Core
from fbsflow.sandbox.part import Fault, Part, SoapService
from fbsflow.sandbox.parts.oir import ledger, messages, pushes
from fbsflow.sandbox.parts.oir.messages import BODY, Element
from fbsflow.sandbox.parts.oir.registering import Registration, Rejection, digest, text

SERVICE = "DebitorRegistreringAfsend"
VERDICTS = "oir_verdict"

_CLASS_SETTINGS = {
    "account": "Bibliotekskrav",
    "account_minor_with_responsible": "Bibliotekskrav_mindreaarige_m_oekonomisk_ansvarlig",
    "account_minor_alone": "Bibliotekskrav_mindreaarige_u_oekonomisk_ansvarlig",
    "cpr": "CPR-Nummer",
    "replacement_cpr": "ErstatningsCPR_nummer",
    "cvr": "CVR-Nummer",
    "confidential": "Fortrolige_personoplysninger",
    "fee": "Biblioteksgebyr_overskredet_laanetid",
    "compensation_acknowledged": "Bibliotekserstatningskrav_m_anerkendelse_el_kvitt",
    "compensation": "Bibliotekserstatningskrav_u_anerkendelse_el_kvitt",
    "bill_number": "Fagsystem_Krav_Identifikation",
    "collection_type": "Fordringstype",
    "collection_text": "Inddrivelsestekst",
    "collect_fee": "KFGLAANB",
    "collect_compensation_acknowledged": "KFERSBA",
    "collect_compensation": "KFERSBI",
    "reduction": "Regulering",
}
_REMARKS = {
    "warning": ("Advarsel", "A01", "Debitor har ingen NemKonto", "Opkrævningen sendes med brev"),
    "notification": ("Notifikation", "I01", "Debitor er fritaget for Digital Post", "Til orientering"),
    "repeat": ("Notifikation", "I02", "Allerede registreret", "Intet er bogført to gange"),
}
_DEMO_PAYMENTS = 3


class DebtorSystem(Part):
    tables = ledger.TABLES + pushes.TABLES
    trouble_kinds: ClassVar[dict[str, dict[str, str]]] = {
        VERDICTS: {
            "reject": "reject the call, which suspends the account",
            "header_error": "answer with a Fejl in the header",
            "advis": "accept, with an Advis in the header",
            "warning": "accept, with a warning",
            "notification": "accept, with a notification",
        },
        pushes.TARGET: {"repeat": "push a payment or an account's status twice"},
    }

    def __init__(self, sandbox: Core) -> None:
        super().__init__(sandbox)
        self.ledger = ledger.Ledger(self.state)
        self.pushes = pushes.Pushes(sandbox)

    def services(self) -> Sequence[SoapService]:
        path = f"/service/OIR/{SERVICE}/1"
        return [SoapService(SERVICE, path, "oir/Debitor.xsd", self._answer, self._routed_from)]

    def tick(self) -> None:
        self.pushes.deliver_all()

    def enrol(self, library: psycopg.Connection[Any], agency: str) -> dict[str, dict[str, Any]]:
        [(own_cvr,)] = library.execute(
            "SELECT substring(cvr, '^[0-9]{8}$') FROM library.agencies WHERE isil = %s", [agency]
        )
        cvr = own_cvr or str(10_000_000 + zlib.crc32(agency.encode()) % 80_000_000)
        system = made_up_uuid("library system", agency)
        self.state.run("INSERT OR IGNORE INTO oir_agencies VALUES (?, ?, ?, 0)", agency, cvr, system)
        classes = {f"class_{field}": made_up_uuid("class", name) for field, name in _CLASS_SETTINGS.items()}
        return {
            "oir": {
                "agreement": self.sandbox.agreements.make(agency, SERVICE),
                "organisation": made_up_uuid("organisation", agency),
                "system": system,
                "municipality_cvr": cvr,
                **classes,
            }
        }

    def stage_demo(self, library: psycopg.Connection[Any], agency: str) -> None:
        """Arrange that the first few claims get half paid, and that one account is refused."""
        self.state.run("UPDATE oir_agencies SET demo_claims = ? WHERE agency = ?", _DEMO_PAYMENTS, agency)
        if not self.state.recall("oir demo refusal"):
            self.state.remember("oir demo refusal", True)
            self.sandbox.troubles.plan(VERDICTS, "reject", agency=agency)

    def pay(self, agency: str, bill: str, amount: Decimal | str | int | None = None) -> str:
        """Book a citizen's payment, by default of all that is owed. Return the entry's UUID."""
        return self._settle(agency, bill, "payment", amount)

    def write_off(self, agency: str, bill: str, amount: Decimal | str | int | None = None) -> str:
        return self._settle(agency, bill, "write_off", amount)

    def reverse(self, agency: str, entry: str) -> str:
        """Undo a payment or write-off in full."""
        with self.state.transaction():
            entries = self.ledger.entries(agency)
            standing = [e for e in entries if e["id"] == entry and e["kind"] in ("payment", "write_off")]
            if not standing or standing[0]["reverses"] or any(e["reverses"] == entry for e in entries):
                raise InputError(f"{agency} has no payment or write-off {entry} that can be reversed.")
            [row] = standing
            return self._enter(agency, row["claim"], row["kind"], row["amount"], entry)

    def close(self, agency: str, account: str, keep_until: datetime | None = None) -> None:
        self._change_status(agency, account, True, keep_until)

    def reopen(self, agency: str, account: str) -> None:
        self._change_status(agency, account, False, None)

    def disown(self, number: str) -> None:
        """From now on, reject every call that has this CPR or CVR number."""
        self.state.run("INSERT OR IGNORE INTO oir_unknown_parties VALUES (?)", number)

    def _settle(self, agency: str, bill: str, kind: str, amount: Decimal | str | int | None) -> str:
        with self.state.transaction():
            claim = self.ledger.claim(agency, bill)
            ore = ledger.ore(claim.owed if amount is None else amount)
            if ore <= 0:
                raise InputError(f"The amount must be above zero; {claim.owed} kr. is owed on bill {bill}.")
            return self._enter(agency, claim.id, kind, ore)

    def _enter(self, agency: str, claim: str, kind: str, ore: int, reverses: str | None = None) -> str:
        """Book an entry, queue its push to the gateway, and return its UUID."""
        uuid = str(uuid4())
        self.state.run("INSERT INTO oir_entries VALUES (?, ?, ?, ?, ?)", uuid, claim, kind, ore, reverses)
        self.pushes.add(
            agency, pushes.PAYMENTS, messages.entry(kind, uuid, claim, ledger.kroner(ore), reverses)
        )
        return uuid

    def _change_status(self, agency: str, account: str, closed: bool, keep_until: datetime | None) -> None:
        with self.state.transaction():
            update = "UPDATE oir_accounts SET closed = ? WHERE id = ? AND agency = ? RETURNING id"
            if not self.state.run(update, closed, account, agency):
                raise InputError(f"The sandbox's debtor system has no account {account} for {agency}.")
            [(cvr,)] = self.state.run("SELECT cvr FROM oir_agencies WHERE agency = ?", agency)
            self.pushes.add(
                agency, pushes.MESSAGES, messages.status_change(account, cvr, closed, clock.now(), keep_until)
            )

    def _routed_from(self, request: Element) -> str | None:
        """Return the agency that a request's route names as its sender, or None."""
        route = [
            request.findtext(f"*/{{*}}Rute/{{*}}Afsender{tag}") for tag in ("Organisation", "ItSystemInstans")
        ]
        rows = self.state.run("SELECT agency FROM oir_agencies WHERE cvr = ? AND system = ?", *route)
        return rows[0]["agency"] if rows else None

    def _answer(self, agency: str, request: Element) -> Element:
        if self._routed_from(request) != agency:
            raise Fault("NotAuthorized", "Not authorized: the route's sender is not the agreement's")
        transaction = text(request, "TransaktionsId")
        if request.tag.endswith("}Ping_I"):
            return BODY.Ping_O(messages.answer_header(transaction))
        account = next(request.iter("{*}Debitorkonto"))
        seen = self.state.run("SELECT digest FROM oir_transactions WHERE id = ?", transaction)
        trouble = None if seen else self.sandbox.troubles.take(VERDICTS, agency)
        if trouble == "header_error":
            error = ("Fejl", "Refused", "Registreringen kunne ikke behandles (DEB-500)")
            return BODY.OpretDebitorkontoRegistrering_O(messages.answer_header(transaction, error))
        try:
            if trouble == "reject":
                raise Rejection(
                    "P02", "Debitor er spærret", f"{text(account, 'ØIRPartId')} kan ikke opkræves"
                )
            if seen and seen[0]["digest"] != digest(account):
                raise Rejection("T01", "TransaktionsId er allerede brugt", "Indholdet er et andet")
            repeats = not seen and self._register(agency, transaction, account)
            remark = _REMARKS.get("repeat" if repeats else trouble or "")
            verdict = BODY.DebitorRegistreringAccept(
                messages.reason(*remark) if remark else BODY("AccepteretUdenBemærkninger", "true")
            )
        except Rejection as rejection:
            verdict = BODY.DebitorRegistreringAfvisning(messages.reason("Afvisningsårsag", *rejection.reason))
        advice = ("Advis", "DEB-100", "Servicen lukker for vedligehold i nat") if trouble == "advis" else None
        return BODY.OpretDebitorkontoRegistrering_O(
            messages.answer_header(transaction, advice),
            BODY.BehandlingDatoTid(clock.now().isoformat()),
            verdict,
        )

    def _register(self, agency: str, transaction: str, account: Element) -> bool:
        """Book a call, and return whether it repeats something that was booked before."""
        registration = Registration(self.state, agency, account)
        registration.book(transaction)
        self.state.run("INSERT INTO oir_transactions VALUES (?, ?)", transaction, digest(account))
        in_demo = (
            "UPDATE oir_agencies SET demo_claims = demo_claims - 1 "
            "WHERE agency = ? AND demo_claims RETURNING 1"
        )
        for bill, _ in registration.claims.values():
            if self.state.run(in_demo, agency) and (half := self.ledger.claim(agency, bill).owed // 2):
                self.pay(agency, bill, half)
        return registration.repeats
