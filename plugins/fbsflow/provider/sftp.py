"""The hook for Serviceplatformen's SFTP server. Operators import it when they run."""

import json
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import paramiko
from airflow.sdk import Connection
from airflow.sdk.exceptions import AirflowException

from fbsflow import words
from fbsflow.errors import FbsflowError, PassingError, SetupError
from fbsflow.provider.hooks import _tested, required_connection
from fbsflow.serviceplatform import _proxy, _ssh
from fbsflow.serviceplatform.sftp import TIMEOUT_SECONDS, SftpSession

# It imports asyncssh, which would warn in every task's log of a key type that we do not use.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "DSA is deprecated")
    from airflow.providers.sftp.hooks.sftp import SFTPHook
    from airflow.providers.ssh.hooks.ssh import SSHHook


class _PinnedSshHook(SSHHook):
    """Replaces the login of Airflow's hook, which reads few key formats and trusts `known_hosts`."""

    _pinned: list[paramiko.PKey]
    _allow_sha1: bool
    _proxy: _proxy.Proxy | None

    def get_conn(self) -> paramiko.SSHClient:
        timeout = self.conn_timeout or TIMEOUT_SECONDS
        tunnel = self._proxy and self._proxy.tunnel(self.remote_host, int(self.port or 22), timeout)
        self.client = _ssh.log_in(
            self._pinned,
            allow_sha1=self._allow_sha1,
            ciphers=self.ciphers,
            hostname=self.remote_host,
            port=self.port,
            username=self.username,
            pkey=self.pkey,
            password=self.password,
            allow_agent=self.pkey is None,
            sock=tunnel or self.host_proxy,
            timeout=timeout,
            banner_timeout=self.banner_timeout,
            channel_timeout=timeout,
            compress=self.compress,
            disabled_algorithms=self.disabled_algorithms,
        )
        if transport := self.client.get_transport():
            transport.set_keepalive(self.keepalive_interval)
        return self.client


class ServiceplatformenSftpHook(SFTPHook, _PinnedSshHook):  # type: ignore[misc]
    """Airflow's SFTP hook, which talks only to a server whose key is in the connection's `host_key`."""

    default_conn_name = "serviceplatformen_sftp"

    def __init__(self, conn_id: str = default_conn_name) -> None:
        extra = required_connection(conn_id).extra_dejson
        try:
            super().__init__(conn_id, no_host_key_check=False)
        except (ValueError, AirflowException) as error:
            raise SetupError(
                words.text(
                    "The connection {name} has a wrong host or key: {error}",
                    name=repr(conn_id),
                    error=str(error),
                )
            ) from None
        self.allow_host_key_change = False
        self.look_for_keys = False
        self.conn_timeout = self.conn_timeout or TIMEOUT_SECONDS
        self.remote_host = self.remote_host.strip().removeprefix("sftp://").rstrip("/")
        self._allow_sha1 = str(extra.get("allow_sha1")).lower() == "true"
        self._proxy = _proxy.parse(str(extra["proxy"])) if extra.get("proxy") else None
        self._pinned = _pinned_keys(conn_id, extra.get("host_key"))
        self.host_key = self._pinned[0]  # type: ignore[assignment]
        if key := extra.get("private_key") or self.key_file:
            passphrase = extra.get("private_key_passphrase")
            try:
                self.pkey, encrypted = _ssh.private_key(str(key), str(passphrase or self.password or ""))
            except SetupError as error:
                raise SetupError(words.joined(_check_login(repr(conn_id)), words.of_error(error))) from None
            if encrypted and not passphrase:
                # The passphrase must not be tried on the server as a password.
                self.password = None
        self.password = self.password.strip() if self.password else None

    @classmethod
    def get_connection(cls, conn_id: str) -> Connection:
        """Return the connection without its keys, which this hook reads itself."""
        # In the API server it is a row of Airflow's database, which can be neither copied nor changed.
        found = required_connection(conn_id)
        extra = found.extra_dejson
        return Connection(
            conn_id=conn_id,
            conn_type=found.conn_type,
            host=found.host,
            port=found.port,
            login=found.login,
            password=found.password,
            extra=json.dumps({name: extra[name] for name in extra.keys() - {"private_key", "host_key"}}),
        )

    @contextmanager
    def session(self) -> Iterator[SftpSession]:
        """Log in. A failure is a SetupError that says what to check, or else a PassingError."""
        with ExitStack() as stack:
            try:
                client = stack.enter_context(self.get_managed_conn())
            except (OSError, EOFError, paramiko.SSHException, _ssh.OtherHostKeyError) as error:
                explained = self._explained(error)
                if self.client:
                    self.client.close()
                raise explained from None
            yield SftpSession(client, str(self.username))

    def test_connection(self) -> tuple[bool, str]:
        """Log in, and return whether that worked, with the reason."""
        from fbsflow.provider import checks

        return _tested(checks.sftp(conn_id=str(self.ssh_conn_id)))

    def _explained(self, error: Exception) -> FbsflowError:
        """Turn a failed login into one of our errors, with advice."""
        where, name = f"{self.remote_host}:{self.port}", repr(self.ssh_conn_id)
        sha1 = words.text(
            'If the server has only ssh-rsa with SHA-1, add "allow_sha1": true to the extra of {name}.',
            name=name,
        )
        if isinstance(error, _ssh.OtherHostKeyError):
            return SetupError(
                words.text(
                    "The SFTP server at {where} has another host key than the one pinned in {name}, so "
                    "nothing was exchanged. Have Serviceplatformen confirm the new key, {error}, before "
                    "you pin it.",
                    where=where,
                    name=name,
                    error=str(error),
                )
            )
        if isinstance(error, paramiko.ssh_exception.IncompatiblePeer):
            advice = words.text("Ask those who run it to offer a current one.")
            if "host key" in str(error) and not self._allow_sha1:
                advice = sha1
            return SetupError(
                words.text(
                    "The SFTP server at {where} shares no algorithm with us ({error}). {advice}",
                    where=where,
                    error=str(error),
                    advice=advice,
                )
            )
        if isinstance(error, paramiko.AuthenticationException) or "No authentication methods" in str(error):
            key = self.pkey and self.pkey.fingerprint
            return SetupError(
                words.joined(
                    words.text("Cannot log in to the SFTP server at {where}.", where=where),
                    _check_login(name),
                    words.text("The key {key} must be registered there.", key=key) if key else "",
                    sha1 if isinstance(self.pkey, paramiko.RSAKey) and not self._allow_sha1 else "",
                )
            )
        transport = self.client and self.client.get_transport()
        if transport and transport.is_authenticated():
            return SetupError(
                words.text(
                    "The server at {where} lets us log in, but gives us no SFTP. Ask those who run it.",
                    where=where,
                )
            )
        return PassingError(
            words.text("Cannot reach the SFTP server at {where}: {error}.", where=where, error=str(error))
        )


def _check_login(name: str) -> str:
    return words.text("Check the user and the private key in {name}.", name=name)


def _pinned_keys(conn_id: str, value: object) -> list[paramiko.PKey]:
    """Read the connection's `host_key`, and raise if it holds no key."""
    advice = words.text("Put the output of ssh-keyscan, or the server's .pub file, in its extra as host_key.")
    if not value:
        raise SetupError(
            words.text("The connection {name} pins no host key. {advice}", name=repr(conn_id), advice=advice)
        )
    keys = _ssh.host_keys("\n".join(map(str, value)) if isinstance(value, list) else str(value))
    if not keys:
        raise SetupError(
            words.text(
                "The connection {name} has a wrong host or key: host_key holds no RSA, ECDSA or "
                "Ed25519 public key. A fingerprint is not enough. {advice}",
                name=repr(conn_id),
                advice=advice,
            )
        )
    return keys
