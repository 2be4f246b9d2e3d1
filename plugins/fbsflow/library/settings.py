"""Loads and saves an agency's settings: one section per integration, checked when saved."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from psycopg.types.json import Jsonb
from pydantic import BaseModel, ConfigDict, ValidationError

from fbsflow import words
from fbsflow.errors import InputError, SetupError
from fbsflow.library import agencies, audit
from fbsflow.library.database import Database, value
from fbsflow.resources import sql


class Settings(BaseModel):
    """The base class of a section of settings.

    Give every field a default and a description: the console's form and the manual are made from them.
    """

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
        raise SetupError(
            words.text(
                "The {section} settings of {agency} are wrong: {causes}",
                section=model.section,
                agency=agency,
                causes=_causes(error),
            )
        ) from None


def save(db: Database, agency: str, model: type[S], changes: Mapping[str, Any], *, by: str) -> S:
    """Change the named fields and keep the others. Nothing is stored unless all of it is valid."""
    agencies.get(db, agency)
    key = {"agency": agency, "section": model.section}
    with db.transaction():
        before = value(db, sql("library/settings", "lock"), key)
        try:
            settings = model.model_validate({**before, **changes})
        except ValidationError as error:
            said = words.text(
                "The {section} settings were not saved: {causes}",
                section=model.section,
                causes=_causes(error),
            )
            raise InputError(said) from None
        after = settings.model_dump(mode="json", exclude_unset=True)
        db.execute(sql("library/settings", "set"), {**key, "value": Jsonb(after)})
        changed = ", ".join(name for name in after if name not in before or after[name] != before[name])
        said = words.text("changed {names}", names=changed or words.text("nothing"))
        audit.record(db, agency, "settings.save", model.section, said, by=by)
    return settings


def mistakes_in(error: ValidationError) -> dict[str, str]:
    """Say what is wrong with each field, by the field's name. No value is quoted."""
    return {".".join(map(str, each["loc"])): _mistake(each) for each in error.errors()}


def _mistake(found: Mapping[str, Any]) -> str:
    """Pydantic's message, as a sentence that the console can translate."""
    about = found.get("ctx", {})
    match found["type"]:
        case "value_error":
            return words.of_error(about["error"])
        case "missing":
            return words.text("Field required")
        case "int_parsing" | "int_type" | "int_from_float":
            return words.text("Input should be a whole number")
        case "decimal_parsing" | "float_parsing" | "finite_number":
            return words.text("Input should be a number, with a full stop before the decimals")
        case "greater_than":
            return words.text("Input should be greater than {limit}", limit=str(about["gt"]))
        case "greater_than_equal":
            return words.text("Input should be greater than or equal to {limit}", limit=str(about["ge"]))
        case "less_than_equal":
            return words.text("Input should be less than or equal to {limit}", limit=str(about["le"]))
        case "string_too_long":
            return words.text("String should have at most {n} characters", n=about["max_length"])
        case "string_pattern_mismatch":
            return words.text("String should match pattern '{pattern}'", pattern=about["pattern"])
    return str(found["msg"])


def _causes(error: ValidationError) -> str:
    causes = (words.joined(name, mistake, separator=": ") for name, mistake in mistakes_in(error).items())
    return words.joined(*causes, separator="; ")
