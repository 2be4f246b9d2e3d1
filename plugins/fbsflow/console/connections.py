"""Tries the connections that an integration uses, without sending anyone's data."""

import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from fbsflow.console.visit import Visit
from fbsflow.cpr import actions as cpr
from fbsflow.gateway import checks as gateway
from fbsflow.library import settings
from fbsflow.notices import integration as notices
from fbsflow.oir import actions as oir
from fbsflow.operations.findings import Finding, attempt
from fbsflow.provider import checks
from fbsflow.provider.hooks import ServiceplatformenHook


def certificates() -> list[Finding]:
    """Return the state of our certificates, cached for a minute.

    Opening a private key takes longer than all the rest of the overview.
    """
    return _certificates(int(time.time() // 60))


@lru_cache(maxsize=1)
def _certificates(minute: int) -> list[Finding]:
    # The gateway's can be read only where this server has the gateway's variables and files too.
    gateways = [each for each in attempt("Gateway", gateway.certificates) if each.expires]
    return checks.certificates() + gateways


def test(visit: Visit, section: str, agency: str) -> list[Finding]:
    """Try the connections of one integration for one agency, and return what was found."""

    def agreement(check_connection: Callable[..., str]) -> list[Finding]:
        def call() -> str:
            with ServiceplatformenHook().get_conn() as soap:
                return check_connection(visit.db, soap, agency, by=visit.name)

        return attempt("Agreement", call)

    def folder(setting: str) -> list[Finding]:
        saved: dict[str, Any] = settings.stored(visit.db, agency, section) or {}
        return checks.sftp({saved.get(setting, ""): [f"{section}.{setting}"]})

    tests: dict[str, Callable[[], list[Finding]]] = {
        "cpr": lambda: agreement(cpr.check_connection) + folder("folder"),
        "dst": lambda: folder("sftp_folder"),
        "oir": lambda: agreement(oir.check_connection),
        "notices": lambda: checks.mail(senders=notices.mail_senders(visit.db, agency)),
    }
    return tests.get(section, checks.soap)()
