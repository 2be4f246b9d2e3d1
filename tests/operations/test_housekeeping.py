import os
import time
from uuid import uuid4

import pytest

from fbsflow.errors import FbsflowError, SetupError
from fbsflow.library import audit, inbox, outbox, runs, staff_tasks
from fbsflow.library.export import export_table
from fbsflow.library.importing import import_folder
from fbsflow.operations import housekeeping, log_files
from fbsflow.operations.retention import Retention
from tests.support.rows import AGENCY, add, select


def age(db, table, column, days, where="true"):
    db.execute(f"UPDATE {table} SET {column} = now() - interval '{days} days' WHERE {where}")


def test_a_sent_message_loses_its_body_after_a_year_and_a_waiting_one_never(db):
    messages = {name: outbox.Message(uuid4(), None, "x.y", name, b"x") for name in ("old", "new", "waiting")}
    outbox.put(db, *messages.values())
    outbox.finish(db, [messages["old"].id, messages["new"].id], "sent")
    age(db, "fbsflow.outbox", "created_at", 900)
    age(db, "fbsflow.outbox", "finished_at", 366, "subject = 'old'")
    age(db, "fbsflow.outbox", "finished_at", 364, "subject = 'new'")

    assert housekeeping.run(db).counts == {"bodies of sent messages": 1}
    bodies = {row.subject: row.body for row in select(db, "fbsflow.outbox")}
    assert bodies == {"old": None, "new": b"x", "waiting": b"x"}


@pytest.mark.parametrize(
    ("state", "days", "kept"),
    [("applied", 364, True), ("applied", 366, False), ("parked", 2000, True)],
)
def test_a_received_message_loses_its_body_but_a_repeat_is_still_known(db, state, days, kept):
    inbox.finish(db, inbox.store(db, "x.y", "1", b"x"), None, state)
    age(db, "fbsflow.inbox", "received_at", days)

    housekeeping.run(db)

    [row] = select(db, "fbsflow.inbox")
    assert row.body == (b"x" if kept else None)
    assert inbox.store(db, "x.y", "1", b"x") is None


def test_audit_rows_closed_tasks_and_changes_go_on_their_day(db):
    for name in ("old", "new", "open"):
        audit.record(db, None, "x.y", name, "")
        staff_tasks.open_task(db, None, "x.y", name, "")
        db.execute("INSERT INTO fbsflow.new_changes VALUES ('a', 'loaner', %s, 'x', '{}')", [name])
    age(db, "fbsflow.staff_tasks", "opened_at", 2000)
    for table, column, key, days in (
        ("fbsflow.audit", "at", "subject", 730),
        ("fbsflow.staff_tasks", "closed_at", "subject", 365),
        ("library.changes", "at", "key", 90),
    ):
        age(db, table, column, days + 1, f"{key} = 'old'")
        age(db, table, column, days - 1, f"{key} = 'new'")

    housekeeping.run(db)

    assert [row.subject for row in select(db, "fbsflow.audit")] == ["new", "open"]
    assert [row.subject for row in select(db, "fbsflow.staff_tasks")] == ["new", "open"]
    assert [row.key for row in select(db, "changes")] == ["new", "open"]


def test_a_yearly_jobs_last_success_outlives_the_retention_of_runs(db):
    for summary, ok in (("first", True), ("second", True), ("third", False)):
        runs.record(db, "dst_annual_report", AGENCY, runs.Outcome(summary), ok=ok)
    age(db, "fbsflow.runs", "at", 36)

    housekeeping.run(db)

    assert [row.summary for row in select(db, "fbsflow.runs")] == ["second", "third"]


def test_a_loaner_deleted_two_years_ago_loses_their_identity_unless_something_is_open(db):
    who = {"street": "Vestergade 1", "email": "m@example.org", "deleted_on": "2015-01-01"}
    for turn, number in enumerate(("gone", "owes", "holds", "parent", "lately")):
        add(db, "loaners", number=number, cpr=f"020390123{turn}", **who)
    add(db, "balances", loaner="owes")
    add(db, "loans", loaner="holds")
    add(db, "loaners", number="child", responsible="parent")
    add(db, "balances", loaner="child", bill_number="2")
    age(db, "library.loaners", "deleted_on", 728, "number = 'lately'")

    assert housekeeping.run(db).counts == {"identities of deleted loaners": 1}

    [gone] = select(db, "loaners", name="(erased)")
    assert (gone.number, gone.cpr, gone.street, gone.email) == ("gone", None, None, None)
    assert str(gone.birth_date) == "1990-01-01"
    assert housekeeping.run(db).summary == "Nothing has passed its retention."


def test_an_export_with_an_erased_loaner_imports_again_unchanged(db, tmp_path):
    add(db, "loaners", cpr="0203901234", deleted_on="2015-01-01")
    housekeeping.run(db)
    with (tmp_path / "loaners.csv").open("w", encoding="utf-8", newline="") as file:
        export_table(db, "loaners", file)
    exported = select(db, "loaners")
    db.execute("DELETE FROM library.loaners")
    import_folder(db, tmp_path)
    assert select(db, "loaners") == exported


def test_a_step_that_fails_holds_back_no_other(db):
    audit.record(db, None, "x.y", "old", "")
    age(db, "fbsflow.audit", "at", 800)
    db.execute("ALTER TABLE fbsflow.cpr_lookups RENAME TO elsewhere")

    with pytest.raises(FbsflowError, match=r"CPR could not be cleaned.*audit rows: 1"):
        housekeeping.run(db)
    assert not select(db, "fbsflow.audit")


def test_a_period_is_set_by_its_variable(db, monkeypatch):
    audit.record(db, None, "x.y", "old", "")
    age(db, "fbsflow.audit", "at", 31)
    monkeypatch.setenv("FBSFLOW_KEEP_AUDIT_DAYS", "30")

    assert housekeeping.run(db).counts == {"audit rows": 1}


@pytest.mark.parametrize("wrong", ["0", "-1", "a year", "99999999999"])
def test_a_period_that_would_delete_everything_or_is_no_number_is_refused(monkeypatch, wrong):
    monkeypatch.setenv("FBSFLOW_KEEP_CHANGES_DAYS", wrong)
    with pytest.raises(SetupError, match="FBSFLOW_KEEP_CHANGES_DAYS"):
        Retention.from_environment()


def written(base, path, days_ago):
    file = base / path
    file.parent.mkdir(parents=True, exist_ok=True)
    file.touch()
    for each in (file, *file.parents[:2]):
        os.utime(each, (time.time() - days_ago * 86_400,) * 2)
    return file


def test_only_our_dags_old_task_logs_are_deleted(tmp_path):
    old = written(tmp_path, "dag_id=oir_sync/run_id=1/task_id=a/attempt=1.log", 15)
    kept = [
        written(tmp_path, "dag_id=oir_sync/run_id=2/task_id=a/attempt=1.log", 13),
        written(tmp_path, "dag_id=theirs/run_id=1/task_id=a/attempt=1.log", 15),
        written(tmp_path, "dag_id=oir_sync/run_id=cleared/task_id=a/attempt=1.log", 15),
    ]
    kept[-1].with_name("attempt=2.log").touch()
    assert not log_files.swept_today(tmp_path)

    assert log_files.sweep_task_logs(tmp_path, {"oir_sync"}, 14) == 1

    assert not old.parents[1].exists()
    assert all(file.exists() for file in kept)
    assert log_files.swept_today(tmp_path)


def test_only_our_dags_old_parse_logs_are_deleted(tmp_path):
    written(tmp_path, "2020-01-01/dags-folder/oir_sync.py.log", 15)
    written(tmp_path, "2020-01-02/dags-folder/oir_sync.py.log", 15)
    kept = {
        written(tmp_path, "2020-01-02/dags-folder/theirs.py.log", 15),
        written(tmp_path, "2020-01-03/dags-folder/oir_sync.py.log", 13),
    }

    log_files.sweep_parse_logs(tmp_path, {"oir_sync"}, 14)

    assert set(tmp_path.rglob("*.log")) == kept
    assert not (tmp_path / "2020-01-01").exists()
