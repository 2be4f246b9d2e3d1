"""Overview: each agency and integration at a glance."""

from dataclasses import replace

from fastapi import APIRouter, Response

from fbsflow.console import connections, health
from fbsflow.console.admission import Viewer
from fbsflow.errors import SetupError, describe
from fbsflow.library import environment, holds, integration, stops
from fbsflow.library.database import Database

router = APIRouter()


@router.get("/")
def overview(visit: Viewer) -> Response:
    agencies = [visit.agency] if visit.agency else list(visit.agencies.values())
    shown = [agency.isil for agency in agencies]
    integrations = integration.every()
    latest = visit.rows("overview", "latest_runs", shown=shown)
    stopped = {(each.agency, each.integration) for each in stops.every(visit.db, visit.isil)}
    held = [each for each in holds.waiting(visit.db, visit.isil) if visit.may_see(each.agency)]
    states: dict[str, dict[str, health.Health]] = {isil: {} for isil in shown}
    for each in integrations:
        backlogs = {backlog.agency: backlog for backlog in each.backlog(visit.db)}
        for agency in agencies:
            found = health.of(visit.db, each, agency, latest, backlogs.get(agency.isil))
            if (agency.isil, each.name) in stopped:
                found = replace(found, state="stopped", causes=[stops.STOPPED.summary])
            states[agency.isil][each.name] = found
    troubled = {isil for isil in shown if any(one.is_troubled for one in states[isil].values())}
    return visit.show(
        "overview",
        agencies=sorted(agencies, key=lambda agency: (agency.isil not in troubled, agency.name)),
        troubled=troubled,
        integrations=integrations,
        states=states,
        days={
            each.name: visit.rows("overview", "days", jobs=list(each.jobs), shown=shown)
            for each in integrations
        },
        tasks=visit.rows("overview", "open_tasks")[0],
        invoices=visit.rows("overview", "open_invoices")[0],
        held=held,
        standstill=_standstill(visit.db),
        certificates=connections.certificates(),
    )


def _standstill(db: Database) -> str | None:
    """Return why nothing at all is sent, as after a restore, or None if sending is allowed."""
    try:
        environment.require_match(db)
    except SetupError as error:
        return describe(error)
    return None
