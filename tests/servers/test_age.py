"""Backups that are encrypted with the real age."""

import os
import subprocess

import pytest

from fbsflow.errors import InputError, SetupError
from fbsflow.library import environment
from fbsflow.operations import backup
from tests.servers import program
from tests.support.rows import AGENCY, add, select


def new_key(file):
    """Write a private key to the file, and return its public key."""
    subprocess.run([program("age-keygen"), "-o", file], check=True, capture_output=True)
    return subprocess.check_output([program("age-keygen"), "-y", file], text=True).strip()


def test_each_recipient_can_restore_the_backup_and_no_one_else(db, fbsflow, tmp_path):
    file, ssh = tmp_path / "-backup ø.age", tmp_path / "ssh"
    public = new_key(tmp_path / "ours")
    new_key(tmp_path / "other")
    subprocess.run([program("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", ssh], check=True)
    add(db, "loaners", cpr="0304851234")

    said = fbsflow("database", "backup", file, "--encrypt-to", public, "--encrypt-to", f"{ssh}.pub").stdout

    assert "It is encrypted" in said
    assert file.stat().st_mode & 0o077 == 0
    assert b"PGDMP" not in file.read_bytes()
    assert subprocess.check_output([program("age"), "-d", "-i", ssh, file]).startswith(b"PGDMP")
    db.execute("DELETE FROM library.loaners")
    restore = ("database", "restore", file, "--replace")
    assert "is encrypted. Give" in fbsflow(*restore, check=False).stderr
    assert "no identity matched" in fbsflow(*restore, "--identity", tmp_path / "other", check=False).stderr
    assert select(db, "loaners") == []
    fbsflow(*restore, "--identity", tmp_path / "ours")
    assert [row.cpr for row in select(db, "loaners")] == ["0304851234"]
    assert environment.restored_to(db)


@pytest.mark.parametrize("megabytes", [0, 20])
def test_a_damaged_backup_changes_nothing_and_a_whole_one_comes_back(db, tmp_path, megabytes):
    file, key, noise = tmp_path / "backup", tmp_path / "key", os.urandom(megabytes * 1_000_000)
    db.execute("INSERT INTO fbsflow.inbox (kind, sender_id, body) VALUES ('x', 'x', %s)", [noise])
    backup.back_up(db, file, by="test", encrypt_to=[new_key(key)])
    add(db, "agencies")
    whole = file.read_bytes()

    for damaged in (whole[:-1], whole[:-100] + bytes([whole[-100] ^ 1]) + whole[-99:]):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match=r"Nothing was restored.*cannot be decrypted"):
            backup.restore(db, file, replace=True, by="test", identity=key)
        assert [row.isil for row in select(db, "agencies")] == [AGENCY]

    file.write_bytes(whole)
    backup.restore(db, file, replace=True, by="test", identity=key)
    assert [row.body == noise for row in select(db, "fbsflow.inbox")] == [True]


def test_a_wrong_key_writes_no_backup_and_a_private_key_is_not_shown(db, tmp_path, monkeypatch):
    key, folder = tmp_path / "key", tmp_path / "backups"
    public = new_key(key)
    secret = key.read_text().split()[-1]
    folder.mkdir()
    for wrong in (public[:-1], secret, str(key), str(tmp_path / "missing"), "", "--help"):
        with pytest.raises(InputError, match="--encrypt-to") as refused:
            backup.back_up(db, folder / "backup", by="test", encrypt_to=[wrong])
        assert secret not in str(refused.value)
    monkeypatch.setenv("PATH", str(folder))
    with pytest.raises(SetupError, match="apt-get install age"):
        backup.back_up(db, folder / "backup", by="test", encrypt_to=[public])
    assert list(folder.iterdir()) == []
