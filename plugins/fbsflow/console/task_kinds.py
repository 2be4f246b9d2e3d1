"""For each kind of staff task: the button that fixes it, and the page that shows what it is about."""

from fbsflow.console import _task_kinds
from fbsflow.console._task_kinds import Link, Remedy, TaskKind
from fbsflow.discovery import modules_of

__all__ = ["KINDS", "Link", "Remedy", "TaskKind"]

KINDS: dict[str, TaskKind] = {
    name: kind for module in modules_of(_task_kinds) for name, kind in module.KINDS.items()
}
