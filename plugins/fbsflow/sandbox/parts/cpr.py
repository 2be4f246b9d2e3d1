"""The CPR register: answers lookups, keeps subscriptions, and writes delta files of what changed."""

import json
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import psycopg
from lxml import etree
from lxml.builder import ElementMaker
from psycopg.rows import tuple_row

from fbsflow import clock, resources
from fbsflow.errors import InputError
from fbsflow.sandbox.cpr_people import Citizen, _sf1520_answer, answer, delta_file
from fbsflow.sandbox.part import Fault, Part, SoapService
from fbsflow.sandbox.parts.sftp import Sftp

LOOKUP = "CPRBasicInformationService"
PERSON_LOOKUP = "PersonBaseDataExtendedService"
SUBSCRIPTION = "CprSubscriptionService"

_SUBSCRIPTION = ElementMaker(namespace=f"http://serviceplatformen.dk/xml/wsdl/soap11/{SUBSCRIPTION}/1/")
_NUMBER = "http://serviceplatformen.dk/xml/schemas/cpr/PNR/1/"
_STREETS = ("Birkevej", "Skolegade", "Møllevænget", "Strandvejen", "Æblehaven", "Kirkestræde", "Åboulevarden")


class Cpr(Part):
    tables = """
        CREATE TABLE IF NOT EXISTS cpr_citizens (cpr TEXT PRIMARY KEY, fields TEXT);
        CREATE TABLE IF NOT EXISTS cpr_subscriptions (cpr TEXT, agency TEXT, PRIMARY KEY (cpr, agency));
        CREATE TABLE IF NOT EXISTS cpr_unsent (agency TEXT, cpr TEXT, day TEXT, PRIMARY KEY (agency, cpr));
        CREATE TABLE IF NOT EXISTS cpr_staged (agency TEXT, cpr TEXT, changes, PRIMARY KEY (agency, cpr));
        CREATE TABLE IF NOT EXISTS cpr_refused (cpr TEXT PRIMARY KEY);
    """

    def services(self) -> Sequence[SoapService]:
        lookup_path = "/service/CPRBasicInformation/CPRBasicInformation/1"
        subscription_path = "/service/CPRSubscription/CPRSubscription/1/"
        return (
            SoapService(LOOKUP, lookup_path, f"cpr/{LOOKUP}.xsd", self._look_up),
            SoapService(
                PERSON_LOOKUP,
                "/service/CPR/PersonBaseDataExtended/5",
                f"cpr/{PERSON_LOOKUP}.xsd",
                self._look_up,
                agency_without_context=self._agency_by_cvr,
            ),
            SoapService(SUBSCRIPTION, subscription_path, f"cpr/{SUBSCRIPTION}.xsd", self._subscription),
        )

    def enrol(self, library: psycopg.Connection[Any], agency: str) -> dict[str, dict[str, Any]]:
        """Add the agency's loaners to the register, make its agreements, and return its CPR settings."""
        self.add(_loaners(library, agency))
        for (cvr,) in library.execute(resources.sql("sandbox/cpr_authority"), {"agency": agency}):
            self.agree_on_sf1520(agency, cvr)
        make = self.sandbox.agreements.make
        agreements = {
            "lookup_agreement": make(agency, LOOKUP),
            "subscription_agreement": make(agency, SUBSCRIPTION),
        }
        return {"cpr": {**agreements, "task_number": task_number(agency)}}

    def agree_on_sf1520(self, agency: str, cvr: str | None = None) -> dict[str, Any]:
        """Make an agreement on SF1520, by UUIDs or by the municipality's CVR number. Return its settings."""
        if cvr is None:
            return {"person_lookup_agreement": self.sandbox.agreements.make(agency, PERSON_LOOKUP)}
        self.state.remember(f"cpr authority {cvr}", agency)
        return {"person_lookup_cvr": cvr}

    def stage_demo(self, library: psycopg.Connection[Any], agency: str) -> None:
        """Prepare the demo's changes: some show in the first lookups, and the rest in a later delta file."""
        chosen = [each for each in _loaners(library, agency) if each.resident][::7][:24]
        today = clock.today()
        for number, citizen in enumerate(chosen):
            changes: dict[str, Any] = {"street": f"{_STREETS[number % len(_STREETS)]} {number * 3 + 2}"}
            if number == 3:
                changes |= {"protected_from": str(today), "protected_until": str(today + timedelta(days=365))}
            elif number == 5:
                changes = {"status": 90}
            elif number == 7:
                changes = {"status": 80, "foreign_address": "Norderstraße 12\n24939 Flensburg\nTyskland"}
            if number % 3 == 1:
                self.change(citizen.cpr, **changes)
            else:
                staged = (agency, citizen.cpr, json.dumps(changes))
                self.state.run("INSERT OR REPLACE INTO cpr_staged VALUES (?, ?, ?)", *staged)

    def tick(self) -> None:
        """Write a delta file of yesterday's changes, once it is past midnight."""
        for row in self.state.run("SELECT DISTINCT agency FROM cpr_unsent WHERE day < ?", str(clock.today())):
            self.write_delta(row["agency"])

    def add(self, citizens: Iterable[Citizen]) -> None:
        """Add people to the register. One who is there already is not changed."""
        rows = [(citizen.cpr, json.dumps(vars(citizen))) for citizen in citizens]
        self.state.run_many("INSERT OR IGNORE INTO cpr_citizens VALUES (?, ?)", rows)

    def citizen(self, cpr: str) -> Citizen | None:
        rows = self.state.run("SELECT fields FROM cpr_citizens WHERE cpr = ?", cpr)
        return Citizen(**json.loads(rows[0]["fields"])) if rows else None

    def change(self, cpr: str, /, **changes: Any) -> None:
        """Set fields of a `Citizen`. With `current_cpr`, the person lives on under that number."""
        with self.state.transaction():
            before = self.citizen(cpr)
            if before is None:
                raise InputError("The sandbox's CPR register has no such person.")
            after = replace(before, **changes)
            self.state.run("UPDATE cpr_citizens SET fields = ? WHERE cpr = ?", json.dumps(vars(after)), cpr)
            if after.current_cpr:
                self.add([replace(before, cpr=after.current_cpr)])
            for number in filter(None, (cpr, after.current_cpr)):
                self.state.run(
                    "REPLACE INTO cpr_unsent SELECT agency, ?, ? FROM cpr_subscriptions WHERE cpr = ?",
                    *(number, str(clock.today()), cpr),
                )

    def write_delta(self, agency: str, produced: date | None = None) -> Path:
        """Put a delta file in IN, with the agency's people who have changed since its last file."""
        produced = produced or clock.today()
        with self.state.transaction():
            previous, named = map(
                date.fromisoformat, self.state.recall(f"cpr {agency}", [str(produced), "2000-01-01"])
            )
            # A second file of one day needs a name of its own.
            named = max(produced, named + timedelta(days=1))
            self.state.remember(f"cpr {agency}", [str(produced), str(named)])
            unsent = self.state.run("DELETE FROM cpr_unsent WHERE agency = ? RETURNING cpr", agency)
            citizens = filter(None, (self.citizen(row["cpr"]) for row in unsent))
            body = delta_file(task_number(agency), produced, previous, citizens)
            return self.sandbox.part(Sftp).put(f"D{named:%y%m%d}.L{task_number(agency)}", body, sender="CPR")

    def subscribed(self, agency: str) -> set[str]:
        return {
            row["cpr"] for row in self.state.run("SELECT cpr FROM cpr_subscriptions WHERE agency = ?", agency)
        }

    def subscribe(self, agency: str, cpr: str) -> bool:
        return bool(
            self.state.run("INSERT OR IGNORE INTO cpr_subscriptions VALUES (?, ?) RETURNING 1", cpr, agency)
        )

    def unsubscribe(self, agency: str, cpr: str) -> bool:
        query = "DELETE FROM cpr_subscriptions WHERE cpr = ? AND agency = ? RETURNING 1"
        return bool(self.state.run(query, cpr, agency))

    def refuse(self, *numbers: str) -> None:
        """Answer every call about these numbers with a fault. This replaces the earlier list."""
        self.state.run("DELETE FROM cpr_refused")
        self.state.run_many("INSERT INTO cpr_refused VALUES (?)", [(cpr,) for cpr in numbers])

    def _agency_by_cvr(self, request: etree._Element) -> str | None:
        cvr = request.findtext("{*}AuthorityContext/{*}MunicipalityCVR")
        agency: str | None = self.state.recall(f"cpr authority {cvr}", None)
        return agency

    def _number_in(self, request: etree._Element) -> str:
        cpr = request.findtext("{*}PNR", "")
        if self.state.run("SELECT 1 FROM cpr_refused WHERE cpr = ?", cpr):
            raise Fault("InvalidPNR", f"PNR {cpr} is not valid")
        return cpr

    def _look_up(self, agency: str, request: etree._Element) -> etree._Element:
        cpr = self._number_in(request)
        citizen = self.citizen(cpr)
        if citizen is None:
            raise Fault("PNRNotFound", f"PNR {cpr} is not in the register")
        for row in self.state.run(
            "DELETE FROM cpr_staged WHERE agency = ? AND cpr = ? RETURNING *", agency, cpr
        ):
            self.change(cpr, **json.loads(row["changes"]))
            if not self.state.run("SELECT 1 FROM cpr_staged WHERE agency = ?", agency):
                self.write_delta(agency)
        build = _sf1520_answer if etree.QName(request).localname == "PersonLookupRequest" else answer
        return build(citizen, clock.today())

    def _subscription(self, agency: str, request: etree._Element) -> etree._Element:
        operation = etree.QName(request).localname
        if operation == "GetAllFilters":
            # With the namespace declared on each number, lxml would take quadratic time over a long list.
            filters = etree.Element(_SUBSCRIPTION.GetAllFiltersResponse().tag, nsmap={"cpr": _NUMBER})
            for cpr in sorted(self.subscribed(agency)):
                etree.SubElement(filters, f"{{{_NUMBER}}}PNR").text = cpr
            filters.append(_SUBSCRIPTION.noFilter("false"))
            return filters
        if operation == "AddPNRSubscription":
            result = "ADDED" if self.subscribe(agency, self._number_in(request)) else "ALREADY_EXISTED"
        else:
            result = "REMOVED" if self.unsubscribe(agency, self._number_in(request)) else "NON_EXISTING_PNR"
        return _SUBSCRIPTION(f"{operation}Response", _SUBSCRIPTION.Result(result))


def _loaners(library: psycopg.Connection[Any], agency: str) -> list[Citizen]:
    rows = library.cursor(row_factory=tuple_row).execute(
        resources.sql("sandbox/citizens"), {"agency": agency}
    )
    return [Citizen(*row) for row in rows]


def task_number(agency: str) -> str:
    digits = re.fullmatch(r"DK-([0-9]{6})", agency)
    return digits[1] if digits else f"{zlib.crc32(agency.encode()) % 10**6:06}"
