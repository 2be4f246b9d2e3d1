from uuid import uuid4

import pytest

from fbsflow.cpr.settings import CprSettings
from fbsflow.library import agencies, integration, settings
from fbsflow.notices.settings import NoticeSettings
from tests.support.console import HORSENS, VEJLE
from tests.support.rows import select

SECTIONS = [each.settings.section for each in integration.every()]


def test_flags_are_saved_for_the_chosen_agency_only(db, operator):
    operator.open(f"/settings?agency={VEJLE}").press("Save", oir_enabled=None, dst_grouping="branch")
    assert [(each.oir_enabled, each.dst_grouping) for each in agencies.every(db)] == [
        (True, "agency"),
        (False, "branch"),
    ]
    [row] = select(db, "fbsflow.audit", actor="ole")
    assert row.outcome == "changed oir_enabled to False, dst_grouping to branch"


@pytest.mark.parametrize("section", SECTIONS)
def test_saving_an_untouched_form_changes_nothing_and_the_connection_works(db, operator, section):
    before = settings.stored(db, HORSENS, section) or {}
    saved = operator.open(f"/settings/{section}").press("Save")
    assert saved.said == "The settings are saved."
    assert settings.stored(db, HORSENS, section) == before
    assert saved.press("Test connection").said.startswith("The connection works.")


def test_switches_numbers_and_emptied_fields_are_saved(db, operator):
    operator.open("/settings/notices").press("Save", letters=None, due_soon_days="5", sender_address=" ")
    saved = settings.load(db, HORSENS, NoticeSettings)
    assert (saved.letters, saved.due_soon_days, saved.sender_address, saved.reminders) == (
        False,
        5,
        None,
        True,
    )


def test_a_wrong_value_is_marked_and_nothing_typed_is_lost_or_saved(db, operator):
    typed = {"lookup_agreement.user": "kommunen", "keep_files_days": "9"}
    screen = operator.open("/settings/cpr").press("Save", **typed)
    assert (screen.status, screen.tree.xpath("//*[@aria-invalid]/@name")) == (422, ["lookup_agreement.user"])
    assert settings.load(db, HORSENS, CprSettings).keep_files_days == 7

    user = str(uuid4())
    fixed = screen.press("Save", **{"lookup_agreement.user": f" {user.upper()} "})
    saved = settings.load(db, HORSENS, CprSettings)
    assert (fixed.status, saved.lookup_agreement.user, saved.keep_files_days) == (200, user, 9)


def test_settings_that_were_broken_in_the_database_can_be_fixed(db, operator):
    db.execute(
        """UPDATE fbsflow.settings SET value = value || '{"keep_files_days": -1}' WHERE section = 'cpr'"""
    )
    screen = operator.open("/settings/cpr")
    assert "are wrong" in screen.text
    assert "are wrong" not in screen.press("Save", keep_files_days="3").text


@pytest.mark.parametrize(
    ("section", "typed"),
    [("oir", {"agreement.service_agreement": str(uuid4())}), ("dst", {"sftp_folder": "nowhere"})],
    ids=["agreement", "folder"],
)
def test_a_connection_test_names_a_wrong_agreement_or_folder(operator, section, typed):
    said = operator.open(f"/settings/{section}").press("Save", **typed).press("Test connection").said
    assert said.startswith("The connection does not work.") and ("agreement" in said or "nowhere" in said)
