"""Renders templates with Apache FreeMarker, in one Java process that serves a whole run."""

import os
import select
import shutil
import struct
import subprocess
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from fbsflow import config, resources, words
from fbsflow.errors import SetupError
from fbsflow.notices.template_error import MOST_OUTPUT, TemplateError

_PROGRAM = resources.TEMPLATES / "notices" / "freemarker" / "Renderer.java"
_START_SECONDS = 120


def command() -> list[str]:
    """Return the command that starts FreeMarker. Raise SetupError if Java or the jar is missing."""
    java = shutil.which("java")
    jar = Path(os.environ.get("FBSFLOW_FREEMARKER_JAR") or "/usr/share/java/freemarker.jar")
    if not java or not jar.is_file():
        raise SetupError(
            words.text(
                "A template that ends in .ftl needs Java and FreeMarker, and {file} is "
                "missing. On Debian, install default-jdk-headless and libfreemarker-java; elsewhere, "
                "name the jar in FBSFLOW_FREEMARKER_JAR.",
                file=str(jar) if java else "java",
            )
        )
    # Java logs to standard output by default, and that is where the answers go.
    options = ["-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-Xlog:disable"]
    return [java, *options, "-cp", str(jar), str(_PROGRAM), str(MOST_OUTPUT)]


class FreemarkerEngine:
    def __init__(self, sources: Mapping[str, str]) -> None:
        self._sources = sources
        self._java: subprocess.Popen[bytes] | None = None
        self._known: set[str] = set()
        self._hopeless: dict[str, str] = {}

    def close(self) -> None:
        if java := self._java:
            self._java = None
            self._known.clear()
            java.kill()
            java.communicate()

    def render(self, name: str, variables: dict[str, Any], *, html: bool) -> str:
        seconds = config.number("FBSFLOW_FREEMARKER_SECONDS", 20)
        if name not in self._hopeless:
            self._start()
            source = None if name in self._known else self._sources[name]
            self._known.add(name)
            if answer := self._ask(_packed([name, source, html, variables]), seconds):
                line, text = answer
                if line >= 0:
                    raise TemplateError(name, line, text)
                return text
            # Waiting as long again for each of thousands of notices would hold up all the others.
            self._hopeless[name] = words.text("it did not finish in {n} seconds and 256 MB", n=seconds)
        raise TemplateError(name, None, self._hopeless[name])

    def _start(self) -> None:
        if not self._java:
            pipe = subprocess.PIPE
            self._java = subprocess.Popen(command(), stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
            if not self._ask(b"", _START_SECONDS):
                raise SetupError(
                    words.text(
                        "FreeMarker did not start. It needs a JDK, 11 or later, and FreeMarker 2.3.31."
                    )
                )

    def _ask(self, question: bytes, seconds: int) -> tuple[int, str] | None:
        """Send a request to Java. Return an error's line (or -1) and the text, or None if Java is gone."""
        assert self._java and self._java.stdin and self._java.stdout
        try:
            self._java.stdin.write(question)
            self._java.stdin.flush()
            if select.select([self._java.stdout], [], [], seconds)[0]:
                line, size = struct.unpack(">ii", self._java.stdout.read(8))
                return line, self._java.stdout.read(size).decode()
        except (OSError, struct.error):
            pass
        self.close()
        return None


def _packed(value: Any) -> bytes:
    """Encode a value for `Renderer.read` in Java: a letter for the type, a length and the content."""
    if isinstance(value, dict):
        return b"m" + _sized(
            len(value), b"".join(_packed(key) + _packed(each) for key, each in value.items())
        )
    if isinstance(value, list):
        return b"l" + _sized(len(value), b"".join(map(_packed, value)))
    if isinstance(value, date):
        tag, text = b"d", value.isoformat()
    elif isinstance(value, Decimal):
        tag, text = b"k", f"{value:.2f}"
    else:
        tag, text = {bool: b"b", int: b"i", str: b"s", type(None): b"n"}[type(value)], str(value)
    content = text.encode()
    return tag + _sized(len(content), content)


def _sized(size: int, content: bytes) -> bytes:
    return struct.pack(">i", size) + content
