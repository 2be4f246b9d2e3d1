import itertools
import json
import shutil
import subprocess

import pytest

from fbsflow import clock, resources
from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.gateway.server import Gateway
from fbsflow.library import environment, holds, migrations, postgres_programs, stops
from fbsflow.library.database import connect, value
from fbsflow.oir.sync import sync
from fbsflow.operations import backup, doctor, resuming
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack import wiring
from tests.support.cpr import METTE, World, add_loaner, loaner, open_tasks
from tests.support.dags import dag_bag
from tests.support.doctor import troubles
from tests.support.gateway import settings_for
from tests.support.oir import Library
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow
_numbers = itertools.count()


@pytest.fixture
def sandbox(tmp_path):
    with Sandbox(tmp_path / "sandbox").serving(ticking=False) as running:
        yield running


@pytest.fixture
def new_url(postgres, admin):
    name = f"restored_{next(_numbers)}"
    yield postgres.ensure_database(name)
    admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def new(new_url):
    with connect(new_url) as db:
        yield db


@pytest.fixture
def file(tmp_path):
    return tmp_path / "fbsflow ø'.dump"


def contents(db):
    """Every table's rows, but for those in which a restore notes itself."""
    tables = db.execute(
        "SELECT schemaname || '.' || tablename FROM pg_tables WHERE schemaname IN ('library', 'fbsflow') "
        "AND tablename NOT IN ('audit', 'staff_tasks', 'installation')"
    ).fetchall()
    return {name: db.execute(f"SELECT t::text FROM {name} t ORDER BY 1").fetchall() for (name,) in tables}


def test_claims_and_reductions_sent_after_the_backup_are_not_billed_twice(
    db, sandbox, soap, gateway, new, new_url, file
):
    def after_the_backup(target):
        add(target, "loaners", number="2", cpr="0304851234")
        add(target, "balances", bill_number="same loaner", amount=40)
        add(target, "balances", bill_number="new loaner", loaner="2", amount=50)
        add(target, "reductions", bill_number="waiting", amount=5)

    library = Library(db, sandbox, soap)
    library.bill("sent", amount=10)
    library.sync()
    library.bill("unanswered", amount=20)
    library.fail("unavailable")
    library.sync()
    library.bill("waiting", amount=30)
    assert [claim.bill for claim in library.claims()] == ["sent"]
    backup.back_up(db, file, by="test")
    as_backed_up = contents(db)
    after_the_backup(db)
    library.sync()
    library.debtor.pay(AGENCY, "sent")
    library.debtor.pay(AGENCY, "new loaner", 15)
    library.debtor.pushes.deliver_all()
    billed, calls = library.claims(), len(library.calls())

    backup.restore(new, file, by="test")
    assert contents(new) == as_backed_up
    after_the_backup(new)
    with pytest.raises(SetupError, match="fbsflow database resume"):
        sync(new, soap, AGENCY)
    assert len(library.calls()) == calls
    assert resuming.resume(new, lambda: None, by="test") == 0
    sync(new, soap, AGENCY)
    with Gateway(settings_for(sandbox.keys), new_url).serving() as restored_gateway:
        sandbox.push_to(restored_gateway.url)
        library.debtor.pushes.repeat_all(AGENCY)
        library.debtor.pushes.deliver_all()

    assert len(library.calls()) > calls
    assert library.claims() == billed
    owed = {row.bill_number: row.owed for row in select(new, "balances_owed")}
    assert owed == {claim.bill: claim.owed for claim in billed}
    assert owed == {"sent": 0, "unanswered": 20, "waiting": 25, "same loaner": 40, "new loaner": 35}
    assert {claim.state for claim in select(new, "fbsflow.oir_claims")} == {"sent"}
    # The debtor system remarks on what it has seen before.
    assert {kind for kind, _ in open_tasks(new)} == {"database.restored", "oir.notification"}


def test_a_bill_that_was_sent_and_then_paid_at_the_library_during_the_hold_opens_a_task(
    db, sandbox, soap, new, file
):
    library = Library(db, sandbox, soap)
    library.bill("1")
    backup.back_up(db, file, by="test")
    library.sync()
    backup.restore(new, file, by="test")
    add(new, "payments", amount=20, paid_at="now")

    assert resuming.resume(new, lambda: None, by="test") == 1
    [task] = select(new, "fbsflow.staff_tasks", kind="database.doubtful_claim")
    assert library.claim().id in task.text


def test_holds_decisions_and_stops_come_back_and_every_table_is_in_the_backup(db, new, file):
    kind = holds.Kind("oir.old_balance", "Old.", always=True)
    items = [holds.Item(bill) for bill in ("held", "approved", "declined")]
    add(db, "agencies")
    holds.review(db, AGENCY, kind, items)
    for subject in ("approved", "declined"):
        holds.decide(db, AGENCY, kind, approve=subject == "approved", by="anna", subjects=[subject])
    stops.stop(db, AGENCY, "oir", by="anna")
    backup.back_up(db, file, by="test")
    backup.restore(new, file, by="test")
    assert contents(new) == contents(db)
    resuming.resume(new, lambda: None, by="test")

    assert holds.waiting(new) == holds.waiting(db) != []
    assert holds.review(new, AGENCY, kind, items) == {"held", "declined"}
    assert stops.is_stopped(new, AGENCY, "oir")
    schemas = "SELECT array_agg(DISTINCT schemaname::text) FROM pg_stat_user_tables"
    assert value(db, schemas) == ["fbsflow", "library"]
    assert troubles(doctor.database(new)) == troubles(doctor.database(db))


def test_a_replicated_row_without_its_parent_does_not_spoil_the_backup(db, new, file):
    add(db, "balances")
    db.execute("SET session_replication_role = replica; DELETE FROM library.loaners")
    backup.back_up(db, file, by="test")
    backup.restore(new, file, by="test")

    assert contents(new) == contents(db)
    [orphans] = [text for text in troubles(doctor.database(new)) if "refer to nothing" in text]
    assert "library.balances" in orphans
    add(new, "loaners")
    new.execute(orphans.partition("run: ")[2])
    resuming.resume(new, lambda: None, by="test")
    assert troubles(doctor.database(new)) == troubles(doctor.database(db))


def test_the_backup_before_an_upgrade_needs_no_migration(new, file):
    migrations.migrate(new, released_migrations(file.parent))
    backup.back_up(new, file, by="test")
    assert migrations.pending(new)
    backup.restore(new, file, by="test")
    assert not migrations.pending(new)


def released_migrations(folder):
    for each in (resources.SQL / "migrations").glob("000*.sql"):
        shutil.copy(each, folder)
    return folder


def test_a_copy_of_production_sends_nothing_and_cannot_be_resumed(db, sandbox, soap, new, file):
    library = Library(db, sandbox, soap)
    library.bill("1")
    environment.assign(db, "production", by="test")
    backup.back_up(db, file, by="test")
    backup.restore(new, file, by="test")

    for act in (lambda: sync(new, soap, AGENCY), lambda: resuming.resume(new, lambda: None, by="test")):
        with pytest.raises(SetupError, match="belongs to production"):
            act()
    environment.assign(new, "sandbox", by="test")
    with pytest.raises(SetupError, match="was restored"):
        sync(new, soap, AGENCY)
    assert library.calls() == []


def test_every_task_but_these_refuses_a_held_or_foreign_database():
    tasks = [task for dag in dag_bag().dags.values() for task in dag.tasks]
    kinds = [task.operator_class if task.is_mapped else type(task) for task in tasks]

    assert {kind.__name__ for kind in kinds if not getattr(kind, "sends", False)} == {
        # These call no one.
        *("AirflowCleanedSensor", "CheckCertificateOperator", "CleanLibraryOperator", "CleanLogsOperator"),
        *("ExportSensor", "CheckExportOperator", "LoadExportOperator"),
        *("BeginProtectionsOperator", "AnnounceChangesOperator", "EmptyOperator"),
        # These allow a dry run, and their job checks before it uploads.
        *("FindUndeliveredOperator", "BuildReportOperator", "CheckReportOperator", "UploadOperator"),
        *("ReceiptSensor", "FollowUpDeliveriesOperator"),
    }


def test_the_hold_stays_if_catching_up_fails_and_binds_others_meanwhile(db, database_url):
    def catch_up():
        environment.require_match(db)
        with connect(database_url) as other, pytest.raises(SetupError):
            environment.require_match(other)
        raise PassingError("SFTP is down.")

    resuming.hold(db, by="test")
    with pytest.raises(PassingError):
        resuming.resume(db, catch_up, by="test")
    assert environment.restored_to(db)


def test_a_reader_of_the_change_feed_misses_no_row_after_each_of_two_restores(db, file):
    def change():
        db.execute("INSERT INTO fbsflow.new_changes VALUES ('a', 'loaner', '1', 'x', '{}')")
        return value(db, "SELECT max(id) FROM library.changes")

    backup.back_up(db, file, by="test")
    read_up_to = [change() for _ in range(3)][-1]
    for _ in range(2):
        backup.restore(db, file, by="test")
        assert read_up_to < (read_up_to := change()) < 2**53


def test_a_backup_that_is_cut_short_changes_nothing(db, file):
    add(db, "loaners")
    db.execute(
        "INSERT INTO library.loaners (agency, number, kind, name) "
        "SELECT %s, 'n' || n, 'person', md5(n::text) FROM generate_series(1, 5000) n",
        [AGENCY],
    )
    backup.back_up(db, file, by="test")
    file.write_bytes(file.read_bytes()[:-40_000])
    add(db, "loaners", number="since")
    before = contents(db)

    with pytest.raises(InputError, match=r"Nothing was restored.*end of file"):
        backup.restore(db, file, replace=True, by="test")
    assert contents(db) == before
    assert environment.restored_to(db) is None


def test_what_would_lose_data_or_is_no_backup_of_ours_is_refused(db, new, new_url, file, tmp_path):
    add(db, "agencies")
    backup.back_up(db, file, by="test")
    text, foreign = tmp_path / "text", tmp_path / "foreign"
    text.write_text("DROP SCHEMA library CASCADE;")
    subprocess.run([postgres_programs.find("pg_dump"), "-Fc", "-f", foreign, new_url], check=True, timeout=60)

    for words, act in {
        "exists already": lambda: backup.back_up(db, file, by="test"),
        "no folder": lambda: backup.back_up(db, tmp_path / "no" / "file", by="test"),
        "nothing to back up": lambda: backup.back_up(new, tmp_path / "empty", by="test"),
        "--replace": lambda: backup.restore(db, file, by="test"),
        "not a backup that can be read": lambda: backup.restore(db, text, replace=True, by="test"),
        "other than fbsflow": lambda: backup.restore(db, foreign, replace=True, by="test"),
        "not held": lambda: resuming.resume(db, lambda: None, by="test"),
    }.items():
        with pytest.raises(InputError, match=words):
            act()
    assert select(db, "agencies")


def test_the_commands_bring_back_a_protection_that_came_after_the_backup(
    db, sandbox, soap, sftp, fbsflow, file
):
    add_loaner(db)
    world = World(db, sandbox, soap, sftp)
    world.enrol()
    world.night()
    fbsflow("database", "backup", file)
    sandbox.part(Cpr).change(METTE, protected_from=str(clock.today()))
    world.by_file()

    assert "Nothing is sent yet" in fbsflow("database", "restore", file, "--replace").stdout
    assert loaner(db).street
    connection = json.dumps(wiring.connections(sandbox)["serviceplatformen_sftp"])
    add(db, "agencies", isil="DK-1", cpr_enabled=True)
    env = {"AIRFLOW_CONN_SERVICEPLATFORMEN_SFTP": connection}
    resumed = fbsflow("database", "resume", env=env, check=False)

    assert "DK-1 has no task number" in resumed.stderr
    assert environment.restored_to(db)
    fbsflow("database", "resume", "--without-cpr")
    assert "1 newly protected" in resumed.stdout
    assert (loaner(db).protected, loaner(db).street) == (True, None)
    assert environment.restored_to(db) is None
    assert file.stat().st_mode & 0o077 == 0
