"""An agency's settings: one section per integration, checked when saved."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from psycopg.types.json import Jsonb
from pydantic import BaseModel, ConfigDict, ValidationError

from fbsflow.errors import InputError, SetupError
from fbsflow.library import agencies, audit
from fbsflow.library.database import Database, value
from fbsflow.resources import sql


class Settings(BaseModel):
    """Give every field a default and a description: the console's form and the docs are made from them."""

    model_config = ConfigDict(frozen=True, extra="forbid", str_strip_whitespace=True)
    section: ClassVar[str]


S = TypeVar("S", bound=Settings)


def stored(db: Database, agency: str, section: str) -> dict[str, Any] | None:
    """What has been saved for a section, without defaults."""
    found: dict[str, Any] | None = value(
        db, sql("library/settings", "get"), {"agency": agency, "section": section}
    )
    return found


def load(db: Database, agency: str, model: type[S]) -> S:
    try:
        return model.model_validate(stored(db, agency, model.section) or {})
    except ValidationError as error:
        raise SetupError(f"The {model.section} settings of {agency} are wrong: {_causes(error)}") from None


def save(db: Database, agency: str, model: type[S], changes: Mapping[str, Any], *, by: str) -> S:
    """Change the named fields and keep the others. Nothing is stored unless all of it is valid."""
    agencies.get(db, agency)
    key = {"agency": agency, "section": model.section}
    with db.transaction():
        before = value(db, sql("library/settings", "lock"), key)
        try:
            settings = model.model_validate({**before, **changes})
        except ValidationError as error:
            raise InputError(f"The {model.section} settings were not saved: {_causes(error)}") from None
        after = settings.model_dump(mode="json", exclude_unset=True)
        db.execute(sql("library/settings", "set"), {**key, "value": Jsonb(after)})
        changed = ", ".join(name for name in after if name not in before or after[name] != before[name])
        audit.record(db, agency, "settings.save", model.section, f"changed {changed or 'nothing'}", by=by)
    return settings


def mistakes_in(error: ValidationError) -> dict[str, str]:
    """By the name of the field. No value is quoted."""
    return {
        ".".join(map(str, each["loc"])): each["msg"].removeprefix("Value error, ") for each in error.errors()
    }


def _causes(error: ValidationError) -> str:
    return "; ".join(f"{name}: {mistake}" for name, mistake in mistakes_in(error).items())
