"""How either engine says that a template is wrong."""

from fbsflow.errors import InputError

MOST_OUTPUT = 2_000_000


class TemplateError(InputError):
    def __init__(self, template: str, line: int | None, cause: str) -> None:
        where = f"{template}, line {line}" if line else template
        super().__init__(f"Template {where}: {cause.rstrip('.')}.")
        self.template = template
