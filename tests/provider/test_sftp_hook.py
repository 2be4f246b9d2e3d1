import json

import pytest

from fbsflow.dst.delivery import Order, deliver
from fbsflow.dst.period import Period
from fbsflow.errors import PassingError, SetupError
from fbsflow.sandbox.parts.sftp import Sftp
from fbsflow.sandbox.platform import free_ports
from tests.support import eventually
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow


def hook():
    from fbsflow.provider.sftp import ServiceplatformenSftpHook

    return ServiceplatformenSftpHook()


@pytest.fixture
def connection(sandbox, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))

    def define(login="fbsflow", port=sandbox.ports.sftp, **extra):
        keys = {"key_file": str(sandbox.keys.sftp_client), "host_key": public(sandbox.keys.sftp_host)}
        connection = {"conn_type": "sftp", "host": "127.0.0.1", "port": port, "login": login}
        monkeypatch.setenv(
            "AIRFLOW_CONN_SERVICEPLATFORMEN_SFTP", json.dumps({**connection, "extra": {**keys, **extra}})
        )

    return define


@pytest.fixture
def log_in(connection):
    def attempt(**changes):
        connection(**changes)
        with hook().session() as session:
            return session.incoming()

    return attempt


def public(key):
    return key.with_suffix(".pub").read_text()


def test_the_pinned_server_is_reached(log_in):
    assert log_in() == []


@pytest.mark.parametrize("loophole", ["none", "allow_host_key_change", "no_host_key_check"])
def test_a_changed_host_key_stops_everything(log_in, sandbox, loophole):
    with pytest.raises(SetupError, match="another host key"):
        log_in(host_key=public(sandbox.keys.sftp_client), **{loophole: "true"})


def test_known_hosts_does_not_overrule_the_pinned_key(log_in, sandbox, tmp_path):
    (tmp_path / ".ssh").mkdir()
    line = f"[127.0.0.1]:{sandbox.ports.sftp} {public(sandbox.keys.sftp_host)}\n"
    (tmp_path / ".ssh/known_hosts").write_text(line)
    with pytest.raises(SetupError, match="another host key"):
        log_in(host_key=public(sandbox.keys.sftp_client))


def test_each_wrong_part_of_the_connection_is_named(log_in, sandbox):
    with pytest.raises(SetupError, match="pins no host key"):
        log_in(host_key=None)
    with pytest.raises(SetupError, match="wrong host or key"):
        log_in(host_key="ssh-ed25519 AAAA")
    for wrong in ({"login": "other"}, {"key_file": str(sandbox.keys.sftp_host)}, {"key_file": "/no/key"}):
        with pytest.raises(SetupError, match="Check the user and the private key"):
            log_in(**wrong)


def test_a_server_that_is_away_is_a_passing_fault(log_in):
    with pytest.raises(PassingError, match="Cannot reach"):
        log_in(port=free_ports(1)[0])


def test_after_a_changed_host_key_the_retry_delivers_one_copy(db, sandbox, connection):
    def send():
        return deliver(db, lambda: hook().session(), AGENCY, Order(Period(2025), "run"))

    add(db, "agencies")
    connection(host_key=public(sandbox.keys.sftp_client))
    with pytest.raises(SetupError, match="another host key"):
        send()
    assert "another host key" in select(db, "fbsflow.outbox")[0].outcome
    assert list((sandbox.part(Sftp).root / "OUT").iterdir()) == []
    connection()
    eventually(send)
    assert len(sandbox.part(Sftp).delivered()) == 1
