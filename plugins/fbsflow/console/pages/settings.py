"""Settings: an agency's flags, and a section for each integration."""

from collections.abc import Mapping

from fastapi import APIRouter, HTTPException, Response

from fbsflow import words
from fbsflow.console import connections, settings_form
from fbsflow.console.admission import Operator, Viewer
from fbsflow.console.visit import Visit
from fbsflow.errors import InputError, SetupError, describe
from fbsflow.library import integration, settings, stops
from fbsflow.library.agencies import Agency
from fbsflow.library.settings import Settings
from fbsflow.resources import sql

FLAGS = ("cpr_enabled", "oir_enabled", "dst_enabled")
GROUPINGS = ("agency", "branch")

router = APIRouter(prefix="/settings")


@router.get("")
def flags(visit: Viewer) -> Response:
    visit.one_agency()
    stopped = {each.integration: each for each in stops.every(visit.db, visit.isil)}
    return visit.show(
        "flags", integrations=integration.every(), flags=FLAGS, groupings=GROUPINGS, stopped=stopped
    )


@router.post("")
def save_flags(visit: Operator) -> Response:
    agency = _named_agency(visit)
    grouping = visit.form.get("dst_grouping")
    if grouping not in GROUPINGS:
        raise InputError(words.text("dst_grouping must be agency or branch."))
    values = {**{flag: flag in visit.form for flag in FLAGS}, "dst_grouping": grouping}
    changes = [
        words.text("{name} to {value}", name=name, value=str(new))
        for name, new in values.items()
        if getattr(agency, name) != new
    ]
    said = words.text(
        "changed {names}", names=words.joined(*changes, separator=", ") or words.text("nothing")
    )
    with visit.db.transaction():
        visit.db.execute(sql("console/settings"), {"isil": agency.isil, **values})
        visit.record(agency.isil, "settings.save", "agency", said)
    return visit.back(visit.language.say("The settings are saved."))


@router.get("/{section}")
def show(visit: Viewer, section: str) -> Response:
    chosen, agency = _model(section), visit.one_agency()
    if agency is None:
        return flags(visit)
    return _page(visit, agency, chosen, _saved(visit, agency, chosen), {})


@router.post("/{section}")
def save(visit: Operator, section: str) -> Response:
    """Save the fields that were changed. A default that was left alone stays a default."""
    chosen, agency = _model(section), _named_agency(visit)
    fields = settings_form.fields_of(chosen)
    values = settings_form.values_of(fields, visit.form)
    if mistakes := settings_form.mistakes(chosen, values):
        return _page(visit, agency, chosen, visit.form, mistakes)
    before = settings_form.values_of(fields, _saved(visit, agency, chosen))
    changes = {name: value for name, value in values.items() if value != before[name]}
    settings.save(visit.db, agency.isil, chosen, changes, by=visit.name)
    return visit.back(visit.language.say("The settings are saved."))


@router.post("/{section}/stop")
def stop_or_start(visit: Operator, section: str) -> Response:
    agency = _named_agency(visit).isil
    if "start" in visit.form:
        stops.start(visit.db, agency, section, by=visit.name)
        return visit.back(visit.language.say("The integration runs again."))
    stops.stop(visit.db, agency, section, by=visit.name)
    return visit.back(visit.language.say("The integration is stopped. What waits is kept."))


@router.post("/{section}/test")
def test_connection(visit: Operator, section: str) -> Response:
    agency = _named_agency(visit).isil
    findings = connections.test(visit, _integration(section).name, agency)
    faults = words.joined(*(each.text for each in findings if each.state == "broken"))
    said = faults or words.joined(*(each.text for each in findings))
    visit.record(agency, "console.test_connection", section, said)
    _ = visit.language.say
    lead = _("The connection does not work.") if faults else _("The connection works.")
    return visit.back(words.joined(lead, said), ok=not faults)


def _named_agency(visit: Visit) -> Agency:
    """The agency that the request names. A change must name one, so there is no default."""
    if visit.agency is None:
        raise HTTPException(404)
    return visit.agency


def _integration(section: str) -> integration.Integration:
    for each in integration.every():
        if each.settings.section == section:
            return each
    raise HTTPException(404)


def _model(section: str) -> type[Settings]:
    if model := integration.settings_models().get(section):
        return model
    raise HTTPException(404)


def _saved(visit: Visit, agency: Agency, chosen: type[Settings]) -> dict[str, str]:
    saved = settings.stored(visit.db, agency.isil, chosen.section) or {}
    return settings_form.as_typed(settings_form.fields_of(chosen), saved)


def _page(
    visit: Visit,
    agency: Agency,
    chosen: type[Settings],
    typed: Mapping[str, str],
    mistakes: Mapping[str, str],
) -> Response:
    owner = next((each for each in integration.every() if each.settings is chosen), None)
    try:
        problems = owner.problems(visit.db, agency) if owner and owner.enabled(visit.db, agency) else []
    except SetupError as error:
        problems = [describe(error)]
    return visit.show(
        "settings",
        422 if mistakes else 200,
        integrations=integration.every(),
        section=chosen.section,
        fields=settings_form.fields_of(chosen),
        typed=typed,
        mistakes=mistakes,
        problems=problems,
        has_connection=owner is not None,
    )
