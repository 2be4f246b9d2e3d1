"""The embedded PostgreSQL: started by the first command that needs it, stopped by the last."""

import fcntl
import os
import secrets
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
from psycopg import sql

from fbsflow import _free_ports
from fbsflow.errors import SetupError
from fbsflow.library import postgres_programs

_NOBODY = 65534
# PostgreSQL refuses to run as root. A user namespace shows it another id and changes nothing on disk.
# initdb looks the id up, so it must be one that every system has.
_IN_NAMESPACE = ["unshare", "--user", f"--map-user={_NOBODY}", f"--map-group={_NOBODY}"]
# Where namespaces are forbidden, as in most containers, it runs as nobody and keeps the one capability
# that lets it reach its files below root's private folders, which we must not open up.
_AS_NOBODY = [
    *("setpriv", f"--reuid={_NOBODY}", f"--regid={_NOBODY}", "--clear-groups"),
    *("--securebits=+no_setuid_fixup", "--inh-caps=+dac_override", "--ambient-caps=+dac_override"),
]
_OPTIONS = (
    "-c listen_addresses=127.0.0.1 -c unix_socket_directories= -c max_connections=300 "
    "-c shared_buffers=256MB -c work_mem=32MB -c maintenance_work_mem=256MB -c max_wal_size=2GB "
    # A failing statement and its DETAIL would put loaners' data in the server's log.
    "-c log_error_verbosity=terse -c log_min_error_statement=panic -c log_checkpoints=off"
)


class EmbeddedPostgres:
    """A PostgreSQL server on loopback, with its data, port and password in `folder`."""

    def __init__(
        self, folder: Path, options: str = "", *, version: int = postgres_programs.EMBEDDED_VERSION
    ) -> None:
        self.folder = folder
        self.data = folder / "data"
        self._version = version
        self._options = f"{_OPTIONS} {options}"

    @contextmanager
    def running(self) -> Iterator["EmbeddedPostgres"]:
        """Keep the server up during the block. Each user holds a shared lock, which a crash releases too."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (self.folder / "users.lock").open("w") as users:
            try:
                with self._in_control():
                    fcntl.flock(users, fcntl.LOCK_SH)
                    self.start()
                yield self
            finally:
                with self._in_control():
                    try:
                        fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    except BlockingIOError:
                        pass
                    else:
                        self.stop()
                    fcntl.flock(users, fcntl.LOCK_UN)

    def url(self, database: str) -> str:
        password, port = ((self.folder / name).read_text() for name in ("password", "port"))
        return f"postgresql://fbsflow:{password}@127.0.0.1:{port}/{database}"

    def ensure_database(self, name: str) -> str:
        """Create the database if it is missing, and return its URL."""
        with self._in_control(), psycopg.connect(self.url("postgres"), autocommit=True) as db:
            if not db.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).fetchone():
                db.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
        return self.url(name)

    def start(self) -> None:
        """Start the server unless it is up. The first start creates the data folder."""
        if not self.data.exists():
            self._initialise()
        if self._is_up():
            return
        log = str(self.data / "server.log")
        for attempts_left in reversed(range(_free_ports.ATTEMPTS)):
            (self.data / "postmaster.pid").unlink(missing_ok=True)
            port = self._choose_port()
            try:
                self._run(self.data, "pg_ctl", "start", "-w", "-l", log, "-o", f"{self._options} -p {port}")
                return
            except SetupError:
                if not attempts_left or self._is_up() or _free_ports.is_free(port):
                    raise

    def stop(self, mode: str = "fast") -> None:
        if self._is_up():
            self._run(self.data, "pg_ctl", "stop", "-w", "-m", mode)

    def _is_up(self) -> bool:
        """Return whether our server runs. After a reboot, the recorded id may be another program's."""
        try:
            pid = int((self.data / "postmaster.pid").read_text().partition("\n")[0])
            return str(self.data) in psutil.Process(pid).cmdline()
        except (OSError, ValueError, psutil.Error):
            return False

    def _initialise(self) -> None:
        """Create the data folder under another name, so that an interrupted start leaves no half one."""
        draft = self.folder / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(mode=0o700)
        if os.geteuid() == 0 and not _works(_IN_NAMESPACE):
            if not _works(_AS_NOBODY):
                raise SetupError(
                    "PostgreSQL cannot run as root, and neither unshare nor setpriv works here. "
                    "Run as another user, or set FBSFLOW_DATABASE_URL."
                )
            os.chown(draft, _NOBODY, _NOBODY)
        password = self.folder / "password"
        password.touch(mode=0o600)
        password.write_text(secrets.token_hex(24))
        options = ("--username=fbsflow", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C")
        self._run(draft, "initdb", *options, f"--pwfile={password}", "--no-sync")
        draft.rename(self.data)

    def _choose_port(self) -> int:
        """Return last time's port if it is free, so that a saved URL keeps working, or else a new one."""
        file = self.folder / "port"
        with suppress(OSError, ValueError):
            if _free_ports.is_free(port := int(file.read_text())):
                return port
        port = _free_ports.pick()
        file.write_text(str(port))
        return port

    def _run(self, data: Path, program: str, *arguments: str) -> None:
        """Run one of PostgreSQL's programs on a data folder, as a user that it accepts."""
        prefix = [] if os.geteuid() else _AS_NOBODY if data.stat().st_uid == _NOBODY else _IN_NAMESPACE
        done = subprocess.run(
            [*prefix, str(postgres_programs.find(program, self._version)), "-D", str(data), *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            cwd="/",
            timeout=180,
            start_new_session=True,
        )
        if done.returncode:
            cause = " ".join(done.stderr.split())
            raise SetupError(f"The embedded PostgreSQL failed: {cause} See {data / 'server.log'}.")

    @contextmanager
    def _in_control(self) -> Iterator[None]:
        """Hold the lock that lets one process at a time start, stop or change the server."""
        with (self.folder / "control.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


def _works(prefix: list[str]) -> bool:
    """Return whether a program can be run behind this command prefix."""
    if not shutil.which(prefix[0]):
        return False
    return subprocess.run([*prefix, "true"], capture_output=True, timeout=10).returncode == 0
