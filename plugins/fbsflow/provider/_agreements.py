"""The doctor's test calls under each agency's service agreements."""

from collections.abc import Callable, Iterator
from functools import partial
from uuid import uuid4

from fbsflow import config
from fbsflow.cpr import actions as cpr
from fbsflow.cpr.settings import CprSettings
from fbsflow.cpr.wire import CprClient
from fbsflow.errors import RefusedError, SetupError
from fbsflow.invoices import delivery
from fbsflow.invoices import wire as invoice_wire
from fbsflow.invoices.store import Outgoing
from fbsflow.library import agencies, audit, environment, integration, settings
from fbsflow.library.database import Database
from fbsflow.notices import sending
from fbsflow.oir import actions as oir
from fbsflow.operations.findings import Finding, _some, attempt
from fbsflow.provider.checks import _if_no_answer, _send_nothing, soap
from fbsflow.provider.hooks import ServiceplatformenHook
from fbsflow.serviceplatform import faults
from fbsflow.serviceplatform.rest import RestSession
from fbsflow.serviceplatform.soap import SoapSession

_NO_ONE = "0" * 10


def services(db: Database, conn_id: str = "serviceplatformen") -> Iterator[Finding]:
    """Call each service that an agency uses, under that agency's agreement. Nothing is changed.

    It finds nothing if the connection or the agency's settings are broken, as other checks report that.
    """
    if environment.stored(db) != config.environment() or any(
        each.state == "broken" for each in soap(conn_id)
    ):
        return
    hook, used = ServiceplatformenHook(conn_id), {each.name: each for each in integration.every()}
    with hook.get_conn() as session, hook.rest() as rest:
        for subject, name, call in _calls(db, session, rest):
            fine: dict[str, list[str]] = {}
            for agency in agencies.every(db):
                try:
                    if not used[name].enabled(db, agency) or used[name].problems(db, agency):
                        continue
                except SetupError:
                    continue
                for found in attempt(f"{subject}, {agency.isil}", partial(_called, call, agency.isil)):
                    if found.state == "ok":
                        fine.setdefault(found.text, []).append(agency.isil)
                    else:
                        yield found
            for text, isils in fine.items():
                yield Finding(subject, "ok", f"{text} ({_some(isils)})")


def _called(call: Callable[[str], str | list[Finding]], agency: str) -> str | list[Finding]:
    with _if_no_answer("If it lasts, check the connection's URLs and service paths, and the firewall."):
        return call(agency)


def _calls(
    db: Database, session: SoapSession, rest: RestSession
) -> list[tuple[str, str, Callable[[str], str | list[Finding]]]]:
    """List the test calls, each with its subject and the name of its integration."""

    def subscriptions(agency: str) -> str:
        cpr.check_connection(db, session, agency, by=audit.SYSTEM)
        return "The service accepts the agreement."

    def lookups(agency: str) -> str | list[Finding]:
        try:
            CprClient(session, agency, settings.load(db, agency, CprSettings)).look_up(_NO_ONE)
        except faults.ClearRefusalError:
            pass
        except RefusedError as error:
            text = (
                f"A lookup of a number that no one has was refused ({error}). If that is about the number, "
                "add the code to the connection's record_codes. If not, ask Serviceplatformen."
            )
            return [Finding(f"CPR lookups, {agency}", "warning", text)]
        return "The service accepts the agreement."

    def debtor_system(agency: str) -> str:
        return oir.check_connection(db, session, agency, by=audit.SYSTEM)

    def receipts(agency: str) -> str:
        names = invoice_wire.Names.from_environment()
        delivery._builder(db, session, agency)(Outgoing(uuid4(), agency, "", "", b"<a/>"))
        _send_nothing(session, invoice_wire.RECEIPTS, names.receipt_operation)
        return "The service answers. Its agreement is not tested, since that takes a real receipt."

    def tokens(agency: str) -> str | list[Finding]:
        if not sending.needs_platform(db, agency):
            return []
        sending.check_platform(db, agency, rest)
        return "The token service gives us the tokens for Digital Post."

    return [
        ("CPR subscriptions", "cpr", subscriptions),
        ("CPR lookups", "cpr", lookups),
        ("Debtor system's service", "oir", debtor_system),
        ("Invoice receipts", "invoices", receipts),
        ("Token login", "notices", tokens),
    ]
