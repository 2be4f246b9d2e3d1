"""Writes docs/reference/ from the code: `make reference`."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from pydantic_core import to_json

from fbsflow import resources
from fbsflow.cli.main import build
from fbsflow.library import integration
from fbsflow.library.database import Database, connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.migrations import migrate

FOLDER = Path(__file__).parent / "reference"

_COLUMNS = """
SELECT n.nspname || '.' || c.relname AS name, obj_description(c.oid) AS about, c.relkind = 'v' AS view,
       a.attname AS column, format_type(a.atttypid, a.atttypmod) AS type,
       col_description(c.oid, a.attnum) AS note, a.attnotnull AND NOT a.atthasdef AS required,
       EXISTS (SELECT FROM pg_constraint
               WHERE conrelid = c.oid AND contype = 'p' AND a.attnum = ANY (conkey)) AS key
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
WHERE n.nspname IN ('library', 'fbsflow') AND c.relkind IN ('r', 'v')
ORDER BY n.nspname DESC, c.relname, a.attnum
"""


def dags() -> list[Any]:
    from airflow.dag_processing.dagbag import DagBag

    return [dag for _, dag in sorted(DagBag(resources.DAGS).dags.items())]


def commands(command: Any = None, path: str = "fbsflow") -> Iterator[tuple[str, Any]]:
    command = command or typer.main.get_command(build())
    if not hasattr(command, "commands"):
        yield path, command
    for name, each in sorted(getattr(command, "commands", {}).items()):
        yield from commands(each, f"{path} {name}")


def tables(db: Database) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for row in db.execute(_COLUMNS):
        found.setdefault(row.name, []).append(row)
    return found


def pages(db: Database) -> dict[str, str]:
    made = {"DAGs": _dags(), "Commands": _commands(), "Settings": _settings(), "Tables": _tables(db)}
    note = "<!-- Written by `make reference`. -->"
    return {
        f"{title.lower()}.md": "\n\n".join([f"# {title}", note, *parts]) + "\n"
        for title, parts in made.items()
    }


def _grid(header: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [
        " | ".join(" ".join(str(cell or "").split()).replace("|", "\\|") for cell in row) for row in rows
    ]
    rule = "|---" * (header.count("|") + 1) + "|"
    return "\n".join([f"| {header} |", rule, *(f"| {line} |" for line in lines)]) if lines else ""


def _code(value: object) -> str:
    return "" if value is None or value == "" else f"`{to_json(value).decode()}`"


def _dags() -> Iterator[str]:
    yield "Schedules are cron expressions in Danish time. The same text is on each DAG's page in Airflow."
    for dag in dags():
        schedule = getattr(dag.timetable, "expression", None) or getattr(dag.timetable, "_expression", None)
        tasks = ", ".join(f"`{task.task_id}` ({task.task_type})" for task in dag.tasks)
        yield f"## {dag.dag_id}\n\n{dag.doc_md.strip()}"
        yield f"Schedule: {f'`{schedule}`' if schedule else 'on request'}. Tasks: {tasks}."
        params = {name: dag.params.get_param(name) for name in dag.params}
        if params:
            rows = ([f"`{name}`", _code(each.value), each.description] for name, each in params.items())
            yield _grid("Param | Default | Meaning", rows)


def _commands() -> Iterator[str]:
    yield "A failure is one message on standard error and a non-zero exit. `--help` works on every command."
    for path, command in commands():
        yield f"## {path}\n\n{' '.join(command.help.split())}"
        rows = []
        for each in command.params:
            name = (
                ", ".join(each.opts)
                if each.param_type_name == "option"
                else each.metavar or each.name.upper()
            )
            rows.append(
                [f"`{name}`", "required" if each.required else _code(each.default or None), each.help]
            )
        if rows:
            yield _grid("Argument | Default | Meaning", rows)


def _settings() -> Iterator[str]:
    yield (
        "Each agency has these. Change them in the console, or with "
        "`fbsflow settings set --agency ISIL SECTION.NAME=VALUE`. "
        "The installation's own are [environment variables](../going-live.md#environment-variables)."
    )
    titles = {each.settings.section: each.title for each in integration.every()}
    for section, model in integration.settings_models().items():
        rows = (
            [
                f"`{section}.{name}`",
                _code(field.get_default(call_default_factory=True)),
                field.description,
            ]
            for name, field in model.model_fields.items()
        )
        title = titles.get(section, section.capitalize())
        yield f"## {title}\n\n{_grid('Setting | Default | Meaning', rows)}"


def _tables(db: Database) -> Iterator[str]:
    yield (
        "The schema `library` is the [public interface](../library-data.md). "
        "The schema `fbsflow`, listed last, is ours and may change."
    )
    own = []
    for name, columns in tables(db).items():
        if name.startswith("fbsflow."):
            own.append([f"`{name}`", columns[0].about])
            continue
        yield "\n\n".join(filter(None, [f"## {name}{' (view)' * columns[0].view}", columns[0].about]))
        rows = (
            [f"`{c.column}`", c.type, "key" if c.key else "required" * c.required, c.note] for c in columns
        )
        yield _grid("Column | Type | Needed | Meaning", rows)
    yield f"## The schema fbsflow\n\n{_grid('Table | Holds', own)}"


@contextmanager
def scratch_database() -> Iterator[Database]:
    """A migrated database, and a home for Airflow, that are thrown away afterwards."""
    with tempfile.TemporaryDirectory() as folder, EmbeddedPostgres(Path(folder)).running() as server:
        os.environ.update(AIRFLOW_HOME=folder, AIRFLOW__LOGGING__LOGGING_LEVEL="ERROR")
        with connect(server.ensure_database("reference")) as db:
            migrate(db)
            yield db


if __name__ == "__main__":
    with scratch_database() as scratch:
        for name, text in pages(scratch).items():
            (FOLDER / name).write_text(text, encoding="utf-8")
