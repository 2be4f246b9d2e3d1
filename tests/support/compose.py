"""Reads docker-compose.yaml, and runs its services as local processes, which needs no container engine."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import yaml

from fbsflow.library.postgres_programs import find
from fbsflow.sandbox.platform import free_ports
from fbsflow.stack.processes import Component
from tests.support import ROOT

TEXT = (ROOT / "docker-compose.yaml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
ONE_OFF = {"init", "sandbox-setup"}
FAB = Path(sys.prefix) / "fab"
"""Where `make servers` installs requirements-fab.txt, apart from the packages that it replaces."""


def make_secrets(folder):
    """Write `.env` with the manual's recipe, and return its values."""
    recipe = (ROOT / "docs/deployment.md").read_text().split("```sh\n")[1].split("docker compose")[0]
    subprocess.run(["bash", "-euc", recipe], cwd=folder, check=True, timeout=30)
    return dict(line.split("=", 1) for line in (folder / ".env").read_text().splitlines())


class AsProcesses:
    """Each service's own command, environment and health check, on loopback ports.

    A service has a folder of its own in place of `/`, where its volumes are links. So it sees no other
    service's files, except through a volume.
    """

    def __init__(self, folder, postgres):
        self.folder = folder
        numbers = ("6379", "8080", "8443", "9464", "9443", "2222", "2525")
        self.ports = dict(zip(numbers, map(str, free_ports(len(numbers))), strict=True))
        self.ports["5432"] = (postgres.folder / "port").read_text()
        self.given = make_secrets(folder) | {"POSTGRES_PASSWORD": (postgres.folder / "password").read_text()}
        for name, service in SERVICES.items():
            for source, target, *_ in (each.split(":") for each in service.get("volumes", [])):
                link = Path(self.local(name, target))
                link.parent.mkdir(parents=True, exist_ok=True)
                self.volume(source).mkdir(parents=True, exist_ok=True)
                link.symlink_to(self.volume(source))

    def volume(self, source):
        return self.folder / "volumes" / source

    def local(self, name, text):
        """Fill in the variables, and replace the service's ports, hosts and paths with local ones."""
        text = re.sub(
            r"\$\$|\$\{(\w+):([-?])([^}]*)\}",
            lambda m: "$" if not m[1] else self.given[m[1]] if m[2] == "?" else self.given.get(m[1], m[3]),
            text,
        )
        text = re.sub(r"(?<=[ :])\d{4}\b|^\d{4}$", lambda m: self.ports.get(m[0], m[0]), text)
        text = re.sub(
            rf"(?<=[@/])({'|'.join(SERVICES)})(?=:\d)|(?<=--host )sandbox|0\.0\.0\.0", "127.0.0.1", text
        )
        text = re.sub(r"/(var/lib|etc|srv)/", lambda m: f"{self.folder}/services/{name}{m[0]}", text)
        return text.replace("/opt/fbsflow", str(ROOT))

    def env(self, name):
        own = dict(re.findall(r"(\w+)=(/\S+)", DOCKERFILE)) | SERVICES[name].get("environment", {})
        path = f"{Path(sys.executable).parent}:{find('psql').parent}:{os.environ['PATH']}"
        # C_FORCE_ROOT: we run as root here, which no container does.
        base = {"PATH": path, "PYTHONPATH": str(FAB), "C_FORCE_ROOT": "1"}
        return base | {key: self.local(name, text) for key, text in own.items()}

    def component(self, name):
        command = SERVICES[name]["command"]
        if isinstance(command, str):
            return Component(name, shlex.split(self.local(name, command)), self.env(name))
        return Component(name, [self.local(name, word) for word in command], self.env(name))

    def exec(self, name, command):
        """Run a shell command as `docker compose exec` would."""
        return subprocess.run(
            command, shell=True, env=self.env(name), capture_output=True, text=True, timeout=180
        )

    def is_healthy(self, name):
        return self.exec(name, self.local(name, SERVICES[name]["healthcheck"]["test"])).returncode == 0
