"""Lays out `--help`: commands in groups, and flags without a type."""

from typing import Any

from typer.core import TyperGroup

_GROUPS = {
    "Try it": ("up", "sandbox"),
    "Library data": ("import", "imports", "mapping", "export", "loaner"),
    "Integrations": ("cpr", "oir", "dst", "invoice", "notice"),
    "Day to day": ("doctor", "tasks", "holds", "stop", "start", "stopped", "settings"),
    "Installation": ("airflow", "database", "gateway", "metrics", "console"),
}
_GROUP_OF = {name: title for title, names in _GROUPS.items() for name in names}


class Root(TyperGroup):
    """The `fbsflow` command. A command that is in no group above is listed under Commands."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        for name, command in self.commands.items():
            command.rich_help_panel = _GROUP_OF.get(name)  # type: ignore[attr-defined]
        _hide_flag_types(self)

    def list_commands(self, ctx: Any) -> list[str]:
        return [name for name in dict.fromkeys([*_GROUP_OF, *self.commands]) if name in self.commands]


def _hide_flag_types(command: Any) -> None:
    """Typer prints `<bool>` after a flag, as if it took a value. It makes `--help` itself, when asked."""
    get_params = command.get_params

    def without_types(ctx: Any) -> Any:
        params = get_params(ctx)
        for each in params:
            if getattr(each, "is_flag", False):
                each.metavar = ""
        return params

    command.get_params = without_types
    for each in getattr(command, "commands", {}).values():
        _hide_flag_types(each)
