"""The error that both template engines raise."""

from fbsflow import words
from fbsflow.errors import InputError

MOST_OUTPUT = 2_000_000


class TemplateError(InputError):
    def __init__(self, template: str, line: int | None, cause: str) -> None:
        where = words.text("{name}, line {line}", name=template, line=str(line)) if line else template
        cause = cause.rstrip(".") if cause.endswith(".") else cause
        super().__init__(words.text("Template {where}: {cause}.", where=where, cause=cause))
        self.template = template
