import errno
import io
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from fbsflow import clock
from fbsflow.cpr import actions, delta_import, files
from fbsflow.cpr.settings import CprSettings
from fbsflow.errors import InputError, SetupError
from fbsflow.library import settings
from fbsflow.library.database import connect_again
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support.cpr import (
    METTE,
    add_loaner,
    apply,
    citizen,
    day,
    file_of,
    loaner,
    of_records,
    open_tasks,
    tables_holding,
)
from tests.support.rows import AGENCY, select

pytestmark = pytest.mark.slow

MONDAY, TUESDAY, WEDNESDAY = -9, -8, -7
OTHER = "DK-773000"


@pytest.fixture
def deliver(db, sandbox):
    add_loaner(db)
    settings.save(db, AGENCY, CprSettings, {"task_number": "761500"}, by="test")

    def put(offset, *citizens, named=None, damage=lambda body: body):
        body = file_of(*citizens, produced=day(offset), previous=day(offset - 1))
        return sandbox.part(Sftp).put(f"D{day(named or offset):%y%m%d}.L761500", damage(body), sender="CPR")

    return put


@pytest.fixture
def fetch(db, sftp):
    return lambda *group: delta_import.run(db, sftp, list(group or [AGENCY]))


def streets(db):
    return [change.data["street"] for change in select(db, "changes") if "street" in change.data]


def test_a_missing_file_shows_and_when_it_comes_late_the_newer_address_stands(db, deliver, fetch):
    add_loaner(db, "2", "0202901236")
    deliver(MONDAY, citizen(street="Mandagsvej 1"))
    deliver(WEDNESDAY, citizen(street="Onsdagsvej 3"))
    assert f"The file of {day(TUESDAY)} is missing." in fetch().summary
    assert open_tasks(db) == [("cpr.missing_file", f"761500/{day(TUESDAY)}")]
    deliver(TUESDAY, citizen(street="Tirsdagsvej 2"), citizen("0202901236", street="Nyvej 5"))
    assert fetch().summary == "1 file from CPR: 1 loaner updated."
    assert streets(db) == ["Mandagsvej 1", "Onsdagsvej 3", "Nyvej 5"]
    assert open_tasks(db) == []


def test_a_gap_shows_also_when_the_file_before_it_comes_last(db, deliver, fetch):
    deliver(WEDNESDAY, citizen(street="Onsdagsvej 3"))
    fetch()
    deliver(MONDAY, citizen(street="Mandagsvej 1"))
    assert f"The file of {day(TUESDAY)} is missing." in fetch().summary
    assert open_tasks(db) == [("cpr.missing_file", f"761500/{day(TUESDAY)}")]


def test_a_miscounted_file_that_was_forced_is_refused_no_more_and_leaves_the_server(db, deliver, fetch):
    settings.save(db, AGENCY, CprSettings, {"keep_files_days": 0}, by="test")
    file = deliver(MONDAY, citizen(street="Mandagsvej 1"), damage=lambda body: body[:-3] + b"9")
    with pytest.raises(InputError, match="counts 9 records"):
        fetch()
    apply(db, file.read_bytes(), force=True)
    assert fetch().summary == "Skipped 1 file applied before."
    assert (open_tasks(db), file.exists()) == ([], False)


def test_a_week_of_downtime_is_caught_up_in_order_of_production_whatever_the_names(db, deliver, fetch):
    for offset in range(-7, 0):
        deliver(offset, citizen(street=f"Vej {offset + 8}"), named=-8 - offset)
    assert fetch().counts == {"files": 7, "updated": 7, "missing": 0}
    assert streets(db) == [f"Vej {number}" for number in range(1, 8)]
    assert fetch().summary == "No new file from CPR."


@pytest.mark.parametrize(
    ("damage", "cause"),
    [(lambda body: body[:-60], "no end record"), (lambda body: body[:-3] + b"9", "counts 9 records")],
)
def test_a_damaged_file_changes_no_one_and_applies_once_it_is_whole(db, deliver, fetch, damage, cause):
    name = deliver(TUESDAY, citizen(street="Nyvej 5"), damage=damage).name
    deliver(WEDNESDAY)
    with pytest.raises(InputError, match=f"{cause}.* 1 file from CPR"):
        fetch()
    assert (select(db, "changes"), open_tasks(db)) == ([], [("cpr.refused_file", name)])
    deliver(TUESDAY, citizen(street="Nyvej 5"))
    fetch()
    assert (streets(db), open_tasks(db)) == (["Nyvej 5"], [])


def test_the_same_file_changes_nothing_the_second_time_under_any_name_or_encoding(db, deliver, fetch):
    deliver(MONDAY, citizen(street="Første Vej"))
    deliver(MONDAY, citizen(street="Anden Vej"), named=TUESDAY)
    fetch()
    deliver(
        MONDAY, citizen(street="Første Vej"), named=-1, damage=lambda body: body.decode("latin-1").encode()
    )
    assert fetch().summary == "Skipped 1 file applied before."
    assert streets(db) == ["Første Vej", "Anden Vej"]


def test_a_file_reaches_the_agencies_that_share_it_and_no_other(db, deliver, fetch):
    for agency in (OTHER, "DK-700001", "DK-700002"):
        add_loaner(db, agency=agency)
    settings.save(db, OTHER, CprSettings, {"task_number": "761500"}, by="test")
    settings.save(db, "DK-700001", CprSettings, {"task_number": "700001"}, by="test")
    assert delta_import.groups(db) == [["DK-700001"], ["DK-700002"], [AGENCY, OTHER]]
    deliver(MONDAY, citizen(street="Nyvej 5"))
    assert fetch("DK-700001").counts["files"] == 0
    with pytest.raises(SetupError, match=r"cpr\.task_number"):
        fetch("DK-700002")
    fetch(AGENCY, OTHER)
    assert [each.agency for each in select(db, "loaners", street="Nyvej 5")] == [AGENCY, OTHER]


def test_an_applied_file_leaves_the_server_when_its_retention_is_over(db, deliver, fetch):
    file = deliver(MONDAY, citizen())
    fetch()
    assert file.exists()
    db.execute("UPDATE fbsflow.cpr_files SET applied_at = now() - interval '8 days'")
    fetch()
    assert list(file.parent.iterdir()) == []


def test_a_person_without_a_loaner_is_counted_and_not_stored(db):
    add_loaner(db)
    strangers = (
        citizen("0202901236", protected_from="2020-01-01"),
        citizen("0303901238", status=60, current_cpr="0202901236"),
    )
    assert apply(db, file_of(citizen(), *strangers)).counts["unknown"] == 2
    assert tables_holding(db, "0202901236") == tables_holding(db, "0303901238") == set()


def test_an_absent_record_leaves_its_fields_alone_and_open_to_an_older_file(db):
    add_loaner(db)
    apply(db, of_records(f"008{METTE}{'Mette':92}Holm", produced=day(WEDNESDAY)))
    assert (loaner(db).name, loaner(db).street) == ("Mette Holm", "Søgade 16")
    apply(db, file_of(citizen(street="Nyvej 5"), produced=day(TUESDAY)))
    assert (loaner(db).name, loaner(db).street) == ("Mette Holm", "Nyvej 5")


def test_padding_a_municipality_code_is_no_news(db):
    add_loaner(db, municipality_code="615")
    assert apply(db, file_of(citizen())).counts["updated"] == 0
    assert loaner(db).municipality_code == "0615"


def test_a_number_that_changes_twice_in_one_file_ends_as_the_last(db):
    add_loaner(db)
    second, third = "0202901236", "0303901238"
    persons = citizen(second, status=60, current_cpr=third), citizen(status=50, current_cpr=second)
    apply(db, file_of(*persons, citizen(third, street="Nyvej 5")))
    assert (loaner(db).cpr, loaner(db).street) == (third, "Nyvej 5")


def test_two_runs_at_once_apply_a_file_once(db):
    add_loaner(db)
    with connect_again(db) as other, ThreadPoolExecutor() as pool:
        outcomes = pool.map(lambda each: apply(each, file_of(citizen(street="Nyvej 5"))), [db, other])
        assert sorted(outcome.counts["files"] for outcome in outcomes) == [0, 1]


def test_a_change_made_in_the_sandbox_from_the_command_line_arrives_by_file(world, db, fbsflow):
    arguments = ("--agency", AGENCY, "--loaner", "1", "--name", "Mette Holm", "--protected")
    fbsflow("sandbox", "change-person", *arguments, env={"FBSFLOW_HOME": str(world.sandbox.folder.parent)})
    world.fetch()
    assert (loaner(db).name, loaner(db).protected) == ("Mette Holm", True)


def test_a_wrong_count_needs_force_on_the_command_line(db, fbsflow, tmp_path):
    add_loaner(db)
    file = tmp_path / "delta"
    file.write_bytes(file_of(citizen(street="Nyvej 5"))[:-3] + b"9")
    assert "add --force" in fbsflow("cpr", "apply", file, check=False).stderr
    assert streets(db) == []
    assert (
        fbsflow("cpr", "apply", file, "--force", "--agency", " dk-761500").stdout
        == "1 file from CPR: 1 loaner updated.\n"
    )


def test_only_a_file_from_the_agreed_sender_is_applied(db, sandbox, deliver, fetch):
    settings.save(db, AGENCY, CprSettings, {"sender": "CPR"}, by="test")
    file = deliver(MONDAY, citizen(street="Nygade 2"))
    file.with_name(f"{file.name}.metadata").unlink()
    with pytest.raises(InputError, match="its sender is unknown"):
        fetch()
    sandbox.part(Sftp).put(file.name, file.read_bytes(), sender="STRANGER")
    with pytest.raises(InputError, match="It is from 'STRANGER'"):
        fetch()
    assert loaner(db).street != "Nygade 2"

    sandbox.part(Sftp).put(file.name, file.read_bytes(), sender="CPR")
    fetch()
    assert loaner(db).street == "Nygade 2"
    assert open_tasks(db) == []


def test_each_step_runs_alone_and_again(db, deliver, sftp):
    settings.save(db, AGENCY, CprSettings, {"keep_files_days": 0}, by="test")
    file = deliver(-1, citizen(street="Nyvej 5"))

    def twice(step, count):
        return [step(db, sftp, [AGENCY]).counts[count] for _ in range(2)]

    assert twice(delta_import.fetch, "fetched") == [1, 1]
    assert (twice(delta_import.clear_server, "removed"), streets(db)) == ([0, 0], [])
    assert (twice(delta_import.apply, "files"), streets(db)) == ([1, 0], ["Nyvej 5"])
    assert (twice(delta_import.clear_server, "removed"), file.exists()) == ([1, 0], False)


def test_a_file_is_known_by_its_start_record_and_any_other_file_is_reported(db, sandbox, deliver, fetch):
    put = sandbox.part(Sftp).put
    add_loaner(db, agency=OTHER)
    settings.save(db, OTHER, CprSettings, {"task_number": "773000"}, by="test")
    wrong = file_of(citizen(street="Forkert Vej 1"))
    put("any name.txt", file_of(citizen(street="Nyvej 5")), sender="CPR")
    put("the other agency's", wrong.replace(b"761500", b"773000"), sender="CPR")
    strange = [
        put("D260302.L761500", wrong.replace(b"761500", b"999999"), sender="CPR"),
        put(f"list of {METTE}.pdf", b"%PDF", sender="CPR"),
    ]
    summary = fetch().summary
    assert "2 files in IN are not delta files of task 761500" in summary
    assert "D260302.L761500, list of ******-****.pdf" in summary
    assert (streets(db), open_tasks(db)) == (["Nyvej 5"], [("cpr.strange_files", "IN")])
    for file in strange:
        file.unlink()
    assert (fetch().summary, open_tasks(db)) == ("No new file from CPR.", [])


@pytest.mark.parametrize("had_a_file", [True, False])
def test_five_working_days_without_a_file_are_reported(db, deliver, fetch, monkeypatch, had_a_file):
    def on(day_of_march):
        monkeypatch.setattr(clock, "now", lambda: datetime(2026, 3, day_of_march, 6, tzinfo=clock.ZONE))
        return fetch

    on(2)
    if had_a_file:
        deliver(0)
    on(2)()
    assert (on(8)().summary, open_tasks(db)) == ("No new file from CPR.", [])
    assert "No file has come from CPR for 5 working days" in on(9)().summary
    assert open_tasks(db) == [("cpr.no_files", AGENCY)]
    deliver(0)
    fetch()
    assert ("cpr.no_files", AGENCY) not in open_tasks(db)


def test_error_records_are_reported_and_the_file_is_applied(db, deliver, fetch):
    deliver(-1, citizen(street="Nyvej 5"), damage=lambda body: body + b"9100202901236 unknown\r\n")
    assert fetch().summary == "1 file from CPR: 1 loaner updated. CPR added 1 error record (910)."


def test_a_file_from_the_future_is_refused_and_holds_back_no_other(db, deliver, fetch):
    name = deliver(365, citizen(street="Fremtidsvej 1")).name
    deliver(-1, citizen(street="Nyvej 5"))
    with pytest.raises(InputError, match="after tomorrow"):
        fetch()
    assert (streets(db), open_tasks(db)) == (["Nyvej 5"], [("cpr.refused_file", name)])


def test_only_loaners_are_kept_in_memory_and_a_new_number_is_found_anywhere_in_the_file(db):
    add_loaner(db)
    strangers = [citizen(f"030380{number:04}") for number in range(2000)]
    new, old = citizen("0202901236", street="Nyvej 5"), citizen(status=60, current_cpr="0202901236")
    found = files.read_for_loaners(db, io.BytesIO(file_of(new, *strangers, old)))
    assert (len(found.persons), found.left_out) == (2, 2000)
    assert actions.apply_file(db, found, by="test").counts["unknown"] == 2000
    assert (loaner(db).cpr, loaner(db).street) == (new.cpr, "Nyvej 5")


def test_a_file_that_the_server_will_not_delete_is_named_and_not_applied_again(
    db, deliver, fetch, monkeypatch
):
    def refuse(server, path):
        raise PermissionError(errno.EACCES, "No deleting")

    monkeypatch.setattr("asyncssh.SFTPServer.remove", refuse)
    settings.save(db, AGENCY, CprSettings, {"keep_files_days": 0}, by="test")
    deliver(-1, citizen(street="Nyvej 5"))
    fetch()
    assert fetch().summary.startswith(
        "No new file from CPR. The server does not let us delete 1 applied file"
    )
    assert (streets(db), open_tasks(db)) == (["Nyvej 5"], [])
