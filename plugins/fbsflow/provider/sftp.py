"""The hook for Serviceplatformen's SFTP server. Operators import it as they run."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import paramiko
from airflow.sdk.exceptions import AirflowException

from fbsflow import words
from fbsflow.errors import PassingError, SetupError
from fbsflow.provider.hooks import required_connection
from fbsflow.serviceplatform.sftp import TIMEOUT_SECONDS, SftpSession

# It imports asyncssh, which would warn in every task's log of a key type that we do not use.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "DSA is deprecated")
    from airflow.providers.sftp.hooks.sftp import SFTPHook


class ServiceplatformenSftpHook(SFTPHook):
    """An SFTP hook that accepts only the server whose key is the connection's `host_key`."""

    default_conn_name = "serviceplatformen_sftp"

    def __init__(self, conn_id: str = default_conn_name) -> None:
        required_connection(conn_id)
        try:
            # The task's own retries, with their backoff, take the place of the hook's.
            super().__init__(conn_id, conn_retry_attempts=1, no_host_key_check=False)
        except (ValueError, paramiko.SSHException, AirflowException) as error:
            text = words.text(
                "The connection {name} has a wrong host or key: {error}", name=repr(conn_id), error=str(error)
            )
            raise SetupError(text) from None
        if self.host_key is None:
            raise SetupError(
                words.text(
                    "The connection {name} pins no host key. Put the server's public key in its extra "
                    "as {example}.",
                    name=repr(conn_id),
                    example='{"host_key": "ssh-ed25519 AAAA…"}',
                )
            )
        self.allow_host_key_change = False
        self.look_for_keys = False
        self.conn_timeout = self.conn_timeout or TIMEOUT_SECONDS

    @contextmanager
    def session(self) -> Iterator[SftpSession]:
        """Log in, and yield a session. A server with another host key is refused."""
        where, name = f"{self.remote_host}:{self.port}", repr(self.ssh_conn_id)
        changed = SetupError(
            words.text(
                "The SFTP server at {where} has another host key than the one pinned in {name}, "
                "so nothing was exchanged. Have Serviceplatformen confirm the new key before you pin it.",
                where=where,
                name=name,
            )
        )
        with ExitStack() as stack:
            try:
                client = stack.enter_context(self.get_managed_conn())
            except paramiko.BadHostKeyException:
                raise changed from None
            except (paramiko.AuthenticationException, FileNotFoundError, PermissionError) as error:
                raise SetupError(
                    words.text(
                        "Cannot log in to the SFTP server at {where}. "
                        "Check the user and the private key in {name}. ({error})",
                        where=where,
                        name=name,
                        error=str(error),
                    )
                ) from None
            except (OSError, EOFError, paramiko.SSHException) as error:
                text = words.text(
                    "Cannot reach the SFTP server at {where}: {error}", where=where, error=str(error)
                )
                raise PassingError(text) from None
            # paramiko lets ~/.ssh/known_hosts overrule the key that it was given.
            if client.sock.get_transport().get_remote_server_key() != self.host_key:
                raise changed
            yield SftpSession(client, str(self.username))
