"""Logs in to the sandbox's SFTP server without Airflow."""

from contextlib import contextmanager

import paramiko

from fbsflow.sandbox.parts.sftp import USER
from fbsflow.serviceplatform.sftp import SftpSession


@contextmanager
def connect_sftp(sandbox):
    host_key = paramiko.PKey.from_path(sandbox.keys.sftp_host)
    with paramiko.Transport((sandbox.host, sandbox.ports.sftp)) as transport:
        transport.connect(host_key, USER, pkey=paramiko.PKey.from_path(sandbox.keys.sftp_client))
        yield SftpSession(transport.open_sftp_client(), USER)
