"""The names that programs and templates rely on. Running this module adds new ones to the record."""

import inspect
import json
from pathlib import Path

from docs import write_reference
from fbsflow.discovery import modules_of
from fbsflow.gateway import routes
from fbsflow.library import integration
from fbsflow.notices import sample
from fbsflow.notices.kinds import Kind

RECORD = Path(__file__).with_name("surface.txt")


def recorded():
    return set(RECORD.read_text().splitlines())


def present(db):
    return {
        *_commands(),
        *_dags(),
        *_operators(),
        *_routes(),
        *_settings(),
        *_columns(db),
        *_template_paths(),
    }


def _commands():
    for path, command in write_reference.commands():
        yield f"command {path}"
        for each in command.params:
            yield from (f"command {path} {name}" for name in each.opts + each.secondary_opts)


def _dags():
    for dag in write_reference.dags():
        yield f"dag {dag.dag_id}"
        yield from (f"dag {dag.dag_id} param {name}" for name in dag.params)


def _operators():
    from fbsflow.provider import hooks, operators, sftp, smtp

    for module in [*modules_of(operators), hooks, sftp, smtp]:
        for name, kind in vars(module).items():
            if inspect.isclass(kind) and kind.__module__ == module.__name__ and not name.startswith("_"):
                yield f"class {module.__name__}.{name}"
                ours = [each for each in kind.__mro__ if each.__module__.startswith("fbsflow")]
                for constructor in filter(None, (vars(each).get("__init__") for each in ours)):
                    arguments = set(inspect.signature(constructor).parameters) - {"self", "args", "kwargs"}
                    yield from (f"class {module.__name__}.{name} argument {each}" for each in arguments)


def _routes():
    from fbsflow.console.app import create_app

    for module in modules_of(routes):
        yield from (f"route gateway {route.path}" for route in module.routes())
    for route in create_app().routes:
        yield from (f"route console {method} {route.path}" for method in getattr(route, "methods", ()))


def _settings():
    for section, model in integration.settings_models().items():
        yield from (f"setting {section}.{name}" for name in model.model_fields)


def _columns(db):
    for table, columns in write_reference.tables(db).items():
        if table.startswith("library."):
            yield from (f"column {table}.{each.column} {each.type}" for each in columns)


def _template_paths():
    def walk(value, path):
        yield path
        for item in value if isinstance(value, list) else [value]:
            for name, inner in item.items() if isinstance(item, dict) else ():
                yield from walk(inner, f"{path}.{name}")

    for kind in Kind:
        data = json.loads(json.dumps(sample.variables(kind, "da")["data"], default=str))
        yield from (f"template {kind} {path}" for path in walk(data, "data"))


if __name__ == "__main__":
    with write_reference.scratch_database() as db:
        RECORD.write_text("".join(f"{name}\n" for name in sorted(recorded() | present(db))))
