"""The frame that the other tests here start their servers with."""

import socket
import sys
from contextlib import ExitStack

import pytest

from fbsflow.stack.ports import is_open
from tests.servers import program, serving


def test_a_server_gets_another_port_when_its_own_is_taken_and_is_stopped_afterwards(tmp_path):
    offered = []
    with ExitStack() as thief:

        def configure(port):
            if not offered:
                thief.enter_context(socket.create_server(("127.0.0.1", port)))
            offered.append(port)
            return [sys.executable, "-m", "http.server", "--bind", "127.0.0.1", port]

        with serving(tmp_path, configure, cwd=tmp_path) as server:
            assert server.port == offered[1]
            assert is_open(server.port)
    assert not is_open(server.port)


def test_a_missing_program_is_a_failure_and_not_a_skip():
    with pytest.raises(pytest.fail.Exception, match="no-such-server is not installed"):
        program("no-such-server")
