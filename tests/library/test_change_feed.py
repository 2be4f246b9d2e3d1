from fbsflow.library.database import connect_again
from tests.support.rows import select


def announce(db, key):
    db.execute("INSERT INTO fbsflow.new_changes VALUES ('DK-761500', 'loaner', %s, 'moved', '{}')", [key])


def test_a_change_that_commits_late_gets_an_id_after_what_was_already_read(db):
    with connect_again(db) as slow, slow.transaction():
        announce(slow, "slow")
        announce(db, "quick")
        assert [change.key for change in select(db, "changes")] == ["quick"]
    assert [change.key for change in select(db, "changes")] == ["quick", "slow"]


def test_changes_of_one_transaction_keep_their_order(db):
    with db.transaction():
        for key in "cab":
            announce(db, key)
    assert [change.key for change in select(db, "changes")] == list("cab")


def test_a_change_that_is_rolled_back_is_never_published(db):
    with db.transaction(force_rollback=True):
        announce(db, "undone")
    announce(db, "kept")
    assert [change.key for change in select(db, "changes")] == ["kept"]
