"""`fbsflow settings`"""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fbsflow.cli.options import AgencyOption, acting_user, print_json
from fbsflow.errors import InputError

if TYPE_CHECKING:
    from fbsflow.library.settings import Settings

app = typer.Typer(name="settings", help="An agency's settings.", no_args_is_help=True)


def _models() -> dict[str, type["Settings"]]:
    from fbsflow.library import integration

    return integration.settings_models()


@app.command()
def show(agency: AgencyOption) -> None:
    """Print every setting as JSON, defaults included."""
    from fbsflow.library import agencies, settings
    from fbsflow.library.opening import open_library

    with open_library() as db:
        agencies.get(db, agency)
        found = {name: settings.load(db, agency, model) for name, model in _models().items()}
    print_json({name: each.model_dump(mode="json") for name, each in found.items()})


@app.command("set")
def set_settings(
    agency: AgencyOption,
    changes: Annotated[
        list[str],
        typer.Argument(
            metavar="SECTION.NAME=VALUE...",
            help="Write an agreement or a list as JSON, and `null` for none.",
        ),
    ],
) -> None:
    """Change settings. Nothing is saved unless all of them are valid."""
    from fbsflow.library import settings
    from fbsflow.library.opening import open_library

    models = _models()
    sections: dict[str, dict[str, Any]] = {}
    for change in changes:
        path, equals, text = change.partition("=")
        section, _, name = path.partition(".")
        if not equals or section not in models:
            raise InputError(f"Write {path!r} as SECTION.NAME=VALUE; the sections are {', '.join(models)}.")
        if name not in models[section].model_fields:
            raise InputError(
                f"There is no setting {path}. {section} has: {', '.join(models[section].model_fields)}."
            )
        sections.setdefault(section, {})[name] = _value(path, text)
    with open_library() as db, db.transaction():
        for section, values in sections.items():
            settings.save(db, agency, models[section], values, by=acting_user())
    print(f"Saved for {agency}.")


def _value(path: str, text: str) -> Any:
    """Parse a setting's value as typed: JSON if it looks like JSON, and otherwise text.

    Text stays text so that a code keeps its leading zeros. The settings model converts it.
    """
    if text != "null" and not text.startswith(("{", "[")):
        return text
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"The value of {path} is not valid JSON: {error}.") from None
