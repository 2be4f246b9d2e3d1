"""The SFTP connection against OpenSSH."""

import getpass
import json
import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from fbsflow.dst.delivery import Order, deliver
from fbsflow.dst.period import Period
from fbsflow.errors import SetupError
from fbsflow.provider import checks
from fbsflow.provider.sftp import ServiceplatformenSftpHook
from tests.servers import program, serving
from tests.servers.test_tinyproxy import tinyproxy  # noqa: F401
from tests.support.doctor import troubles
from tests.support.rows import AGENCY, add

PHRASE = "blåbær grød"
BOTH = {"": ["cpr.folder of DK-1", "dst.sftp_folder of DK-1"]}
RECEIPT = "<TechnicalReceipt><FileTransferUUID>{}</FileTransferUUID><Receipt><Message>SUCCESS</Message>"
RECEIPT += "</Receipt></TechnicalReceipt>"


def run(name, *arguments):
    done = subprocess.run([program(name), *map(str, arguments)], check=True, capture_output=True, text=True)
    return done.stdout


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    made = {
        "host_ed25519": ("ed25519", ""),
        "host_ecdsa": ("ecdsa", ""),
        "host_rsa": ("rsa", "", "-b", 2048),
        "openssh": ("ed25519", ""),
        "openssh_locked": ("ed25519", PHRASE, "-a", 1),
        "pem": ("rsa", "", "-b", 2048, "-m", "PEM"),
        "pem_locked": ("rsa", PHRASE, "-b", 2048, "-m", "PEM"),
        "pkcs8": ("rsa", "", "-b", 2048, "-m", "PKCS8"),
        "pkcs8_locked": ("ecdsa", PHRASE, "-m", "PKCS8"),
    }
    for name, (kind, phrase, *more) in made.items():
        run("ssh-keygen", "-q", "-t", kind, "-N", phrase, "-f", folder / name, *more)
    known = [(folder / f"{name}.pub").read_text() for name in made if not name.startswith("host")]
    (folder / "authorized").write_text("".join(known))
    return folder


class OpenSsh:
    """Starts a server with `start`, and defines the connection to it with `connect`."""

    def __init__(self, keys, folder, stack, monkeypatch):
        self.keys, self.folder, self.stack, self.monkeypatch = keys, folder, stack, monkeypatch
        self.inbox, self.outbox = folder / "IN", folder / "OUT"
        self.inbox.mkdir()
        self.outbox.mkdir()

    def start(self, *lines, sftp=""):
        if os.getuid() == 0:
            Path("/run/sshd").mkdir(exist_ok=True)

        def configure(port):
            config = [
                f"ListenAddress 127.0.0.1:{port}",
                *(f"HostKey {self.keys}/host_{kind}" for kind in ("ed25519", "ecdsa", "rsa")),
                f"AuthorizedKeysFile {self.keys}/authorized",
                "StrictModes no\nPidFile none\nPasswordAuthentication no\nKbdInteractiveAuthentication no",
                "DisableForwarding yes\nLogLevel VERBOSE",
                *([] if sftp is None else [f"Subsystem sftp internal-sftp -d {self.folder} {sftp}"]),
                *lines,
            ]
            (self.folder / "sshd.conf").write_text("\n".join(config))
            return [program("sshd"), "-D", "-e", "-f", self.folder / "sshd.conf"]

        self.server = self.stack.enter_context(serving(self.folder, configure))
        return self.connect()

    def connect(self, password=None, **extra):
        usual = {"private_key": str(self.keys / "openssh"), "host_key": self.public("host_ed25519")}
        connection = {"conn_type": "sftp", "host": "127.0.0.1", "port": self.server.port}
        connection |= {"login": getpass.getuser(), "password": password, "extra": usual | extra}
        self.monkeypatch.setenv("AIRFLOW_CONN_SERVICEPLATFORMEN_SFTP", json.dumps(connection))
        return self

    def public(self, name):
        return (self.keys / f"{name}.pub").read_text()

    def doctor(self):
        return troubles(checks.sftp(BOTH))

    def take(self, name, transfer):
        """Do what the platform does with a file and its trigger. Return the file."""
        body = (self.outbox / name).read_bytes()
        assert f"<SizeInBytes>{len(body)}<" in (self.outbox / f"{name}.trigger").read_text()
        for each in (name, f"{name}.trigger"):
            (self.outbox / each).unlink()
        (self.inbox / f"{name}.sftpreceipt").write_text(RECEIPT.format(transfer))
        return body


@pytest.fixture
def ssh(keys, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    with ExitStack() as stack:
        yield OpenSsh(keys, tmp_path, stack, monkeypatch)


def session():
    return ServiceplatformenSftpHook().session()


def test_a_host_key_is_taken_as_the_usual_tools_print_it(ssh):
    scan = ["ssh-keyscan", "-p", ssh.start().server.port]
    every = run(*scan, "127.0.0.1")
    for text in (
        f"# 127.0.0.1 SSH-2.0-OpenSSH\n{every}",
        every.replace("\n", " "),
        run(*scan, "-H", "-t", "rsa", "127.0.0.1"),
        run(*scan, "-t", "ecdsa", "127.0.0.1"),
        run("ssh-keygen", "-e", "-f", ssh.keys / "host_rsa.pub"),
        ssh.public("host_ed25519").split()[1],
    ):
        assert ssh.connect(host_key=text).doctor() == [], text


def test_another_host_key_gets_no_login_and_its_fingerprint_is_shown(ssh):
    fingerprint = run("ssh-keygen", "-l", "-f", ssh.keys / "host_ed25519").split()[1]
    [found] = ssh.start().connect(host_key=ssh.public("openssh")).doctor()
    assert "another host key" in found and fingerprint in found
    assert "publickey" not in ssh.server.log
    assert "ssh-keyscan" in ssh.connect(host_key=fingerprint).doctor()[0]


@pytest.mark.parametrize("form", ["openssh", "pem", "pkcs8"])
def test_a_key_works_as_a_path_or_as_text_with_its_passphrase_in_password(ssh, form):
    ssh.start()
    for key, password in ((ssh.keys / form, None), (ssh.keys / f"{form}_locked", PHRASE)):
        text = key.read_text()
        for given in (str(key), text, text.replace("\n", " "), text.replace("\n", "")):
            assert ssh.connect(password, private_key=given).doctor() == []
        assert ssh.connect(password, private_key=None, key_file=str(key)).doctor() == []
    assert ssh.connect(private_key=text, private_key_passphrase=PHRASE).doctor() == []
    for wrong in (None, "wrong"):
        assert "passphrase in Password" in ssh.connect(wrong, private_key=text).doctor()[0]
    assert "without .pub" in ssh.connect(private_key=f"{key}.pub").doctor()[0]


def test_test_connection_says_whether_the_key_is_registered(ssh):
    ssh.start()
    assert ServiceplatformenSftpHook().test_connection()[0]
    assert "IN" in ServiceplatformenSftpHook().list_directory(".")
    ssh.connect(private_key=str(ssh.keys / "host_ecdsa"))
    works, why = ServiceplatformenSftpHook().test_connection()
    assert not works and "registered" in why


@pytest.mark.parametrize(
    "lines",
    [
        ["HostKeyAlgorithms ssh-rsa"],
        ["PubkeyAcceptedAlgorithms ssh-rsa"],
        ["HostKeyAlgorithms ssh-rsa", "PubkeyAcceptedAlgorithms ssh-rsa"],
    ],
)
def test_a_server_with_only_ssh_rsa_works_once_the_advice_is_followed(ssh, lines):
    rsa = {"host_key": ssh.public("host_rsa"), "private_key": str(ssh.keys / "pem")}
    [found] = ssh.start(*lines).connect(**rsa).doctor()
    assert '"allow_sha1": true' in found and "firewall" not in found
    assert ssh.connect(**rsa, allow_sha1=True).doctor() == []
    assert "another host key" in ssh.connect(host_key=ssh.public("pem"), allow_sha1=True).doctor()[0]


@pytest.mark.parametrize(
    ("lines", "sftp", "advice"),
    [
        (["KexAlgorithms diffie-hellman-group1-sha1"], "", "offer a current one"),
        ([], None, "gives us no SFTP"),
        ([], "-R", "right to write"),
        ([], "-P opendir", "right to read"),
        ([], "-P read", "right to read"),
    ],
)
def test_the_doctor_names_what_the_server_does_not_allow(ssh, lines, sftp, advice):
    (ssh.inbox / "D260101.L1").write_text("000")
    [found] = ssh.start(*lines, sftp=sftp).doctor()
    assert found.startswith("broken") and advice in found and "firewall" not in found


def test_the_doctor_leaves_nothing_behind_and_misses_no_missing_out_folder(ssh):
    assert ssh.start().doctor() == [] and list(ssh.outbox.iterdir()) == []
    shutil.rmtree(ssh.outbox)
    assert "has no OUT" in ssh.doctor()[0]


@pytest.mark.parametrize("denied", ["mkdir", "rename,posix-rename", "remove", "rename,posix-rename,remove"])
def test_a_file_is_delivered_once_also_without_rename_or_delete(ssh, denied):
    ssh.start(sftp=f"-P {denied}")
    assert [each.split()[0] for each in ssh.doctor()] == ["warning"] * ("remove" in denied)
    with session() as sftp:
        for file_id, body in (("1", b"first"), ("2", b"corrected")):
            sftp.stage("a.zip", body, file_id=file_id, recipient="DST")
            assert list(ssh.outbox.glob("*.trigger")) == []
            draft = (ssh.outbox / f"{file_id}.part").read_bytes()
            for _ in range(2):
                sftp.release("a.zip", file_id=file_id)
                assert sftp.receipt("a.zip", file_id=file_id) is None
            assert ssh.take("a.zip", f"transfer {file_id}") == body
            # As after a crash between writing the trigger and emptying its draft.
            (ssh.outbox / f"{file_id}.part").write_bytes(draft)
            sftp.release("a.zip", file_id=file_id)
            assert list(ssh.outbox.glob("*.trigger")) == []
            assert sftp.receipt("a.zip", file_id=file_id).transfer_id == f"transfer {file_id}"
            sftp.remove_receipt("a.zip")
        (ssh.inbox / "D260101.L1").write_text("000")
        assert sftp.remove("D260101.L1") == ("remove" not in denied)


def test_the_annual_report_is_delivered_without_rename_or_delete(db, ssh):
    ssh.start(sftp="-P rename,posix-rename,remove")
    add(db, "agencies")
    order = Order(Period(2025), "run")
    assert deliver(db, session, AGENCY, order) is None
    [trigger] = ssh.outbox.glob("*.trigger")
    assert ssh.take(trigger.stem, "1").startswith(b"PK")
    assert "Delivered" in deliver(db, session, AGENCY, order).summary


def test_sftp_goes_through_a_proxy(ssh, tinyproxy):  # noqa: F811
    proxy = tinyproxy(ssh.start().server.port)
    for _ in range(3):
        assert ssh.connect(proxy=proxy.url).doctor() == []
    assert f"CONNECT 127.0.0.1:{ssh.server.port}" in proxy.log
    ssh.connect(proxy=f"127.0.0.1:{proxy.port}")
    with pytest.raises(SetupError, match="proxy asks for a login"), session():
        pass
