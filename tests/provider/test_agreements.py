"""The doctor's test calls: green only when the agency's real calls would be let in."""

from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from fbsflow.cpr.settings import CprSettings
from fbsflow.library import settings
from fbsflow.notices.settings import NoticeSettings
from fbsflow.sandbox.core import free_ports
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.stack import enrolment, wiring
from tests.support.doctor import troubles, variables
from tests.support.rows import AGENCY, add

pytestmark = pytest.mark.slow


@pytest.fixture
def examine(db, sandbox, monkeypatch):
    add(db, "agencies", cvr="29189889", cpr_enabled=True, oir_enabled=True)
    enrolment.enrol(db, sandbox, AGENCY)
    settings.save(db, AGENCY, CprSettings, sandbox.part(Cpr).agree_on_sf1520(AGENCY), by="test")
    own = {"enabled": True, "sender_address": "bib@example.org", "statement_channels": ["digital_post"]}
    settings.save(db, AGENCY, NoticeSettings, own, by="test")

    def run(**extra):
        from fbsflow.provider import _agreements

        connections = wiring.connections(sandbox)
        connections["serviceplatformen"]["extra"] |= extra
        for name, value in variables(connections).items():
            monkeypatch.setenv(name, value)
        return list(_agreements.services(db))

    return run


def test_each_ended_agreement_turns_its_own_line_red(db, sandbox, examine):
    assert [each.state for each in examine()] == ["ok"] * 5
    for service, subject in (
        ("CprSubscriptionService", "CPR subscriptions"),
        ("PersonBaseDataExtendedService", "CPR lookups"),
        ("DebitorRegistreringAfsend", "Debtor system's service"),
    ):
        sandbox.agreements.end(AGENCY, service)
        [found] = troubles(examine())
        assert found.startswith(f"broken {subject}, {AGENCY}") and "agreement" in found
        sandbox.agreements.make(AGENCY, service)
    sandbox.tokens.end(AGENCY, "http://entityid.kombit.dk/service/postforespoerg/1")
    [found] = troubles(examine())
    assert found.startswith("broken Token login") and "has approved an agreement" in found


def test_a_wrong_url_path_or_name_is_found_before_the_first_real_call(sandbox, examine, monkeypatch):
    assert "token service's URL" in troubles(examine(sts_url=""))[0]
    [found] = troubles(examine(paths={"InvoiceHandling": "/typo"}))
    assert "Invoice receipts" in found and "service paths" in found
    sandbox.troubles.plan("PersonBaseDataExtendedService", "outage")
    assert troubles(examine())[0].startswith("warning CPR lookups")
    monkeypatch.setenv("FBSFLOW_INVOICES_RECEIPT_ELEMENT", "Typo")
    assert "FBSFLOW_INVOICES_*" in troubles(examine())[0]


def test_an_expired_intermediate_certificate_is_named(sandbox, examine):
    from fbsflow.provider import checks

    [issuer] = x509.load_pem_x509_certificates(sandbox.keys.ca.read_bytes())
    key, days = (
        ec.generate_private_key(ec.SECP256R1()),
        [datetime(year, 1, 1, tzinfo=UTC) for year in (2019, 2020)],
    )
    draft = x509.CertificateBuilder(issuer.subject, issuer.subject, key.public_key(), 1, *days)
    old = draft.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()
    examine(private_key=sandbox.keys.client.read_text() + old)
    [found] = troubles(checks.certificates())
    assert found.startswith("broken Intermediate certificate: It expired") and "successor" in found


def test_the_hooks_test_their_connections(database_url, examine, sandbox, monkeypatch):
    from fbsflow.provider.hooks import LibraryHook, ServiceplatformenHook

    examine()
    monkeypatch.setenv("FBSFLOW_DATABASE_URL", database_url)
    assert ServiceplatformenHook().test_connection()[0] and LibraryHook().test_connection()[0]
    assert examine(private_key=str(sandbox.keys.stranger)) == []
    works, why = ServiceplatformenHook().test_connection()
    assert not works and "denied access" in why
    monkeypatch.setenv("FBSFLOW_DATABASE_URL", f"postgresql://me:hemmelig@127.0.0.1:{free_ports(1)[0]}/x")
    works, why = LibraryHook().test_connection()
    assert not works and "hemmelig" not in why
