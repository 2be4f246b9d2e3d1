"""A form made from a settings model, and the model's values from what was typed in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from fbsflow.library.settings import mistakes_in


@dataclass(frozen=True)
class Field:
    name: str
    kind: Literal["switch", "number", "choice", "text", "group"]
    info: FieldInfo
    options: tuple[str, ...] = ()
    parts: list["Field"] = field(default_factory=list)


def fields_of(model: type[BaseModel], prefix: str = "") -> list[Field]:
    return [_field(prefix + name, info) for name, info in model.model_fields.items()]


def as_typed(fields: list[Field], saved: Mapping[str, Any]) -> dict[str, str]:
    """Turn saved values into the form's text. Invalid values are shown too, so that they can be fixed."""
    typed: dict[str, str] = {}
    for each in fields:
        default = None if each.info.is_required() else each.info.get_default(call_default_factory=True)
        value = saved.get(each.name.rpartition(".")[2], default)
        if each.kind == "group":
            typed |= as_typed(each.parts, value or {})
        elif each.kind == "switch":
            typed[each.name] = "on" if value else ""
        else:
            typed[each.name] = (
                "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
            )
    return typed


def values_of(fields: list[Field], typed: Mapping[str, str]) -> dict[str, Any]:
    """Turn what was typed in the form into values for the settings model."""
    values: dict[str, Any] = {}
    for each in fields:
        name, text = each.name.rpartition(".")[2], typed.get(each.name, "").strip()
        if each.kind == "group":
            parts = values_of(each.parts, typed)
            values[name] = parts if any(parts.values()) else None
        elif each.kind == "switch":
            values[name] = bool(text)
        else:
            values[name] = None if not text and type(None) in get_args(each.info.annotation) else text
    return values


def mistakes(model: type[BaseModel], values: Mapping[str, Any]) -> dict[str, str]:
    """Validate the values, and return what is wrong by the name of the field."""
    try:
        model.model_validate(values)
    except ValidationError as error:
        return mistakes_in(error)
    return {}


def _field(name: str, info: FieldInfo) -> Field:
    if get_origin(info.annotation) is Literal:
        return Field(name, "choice", info, options=get_args(info.annotation))
    if info.annotation == bool | None:
        return Field(name, "choice", info, options=("", "true", "false"))
    types = (info.annotation, *get_args(info.annotation))
    for each in types:
        if isinstance(each, type) and issubclass(each, BaseModel):
            return Field(name, "group", info, parts=fields_of(each, f"{name}."))
    return Field(name, "switch" if bool in types else "number" if int in types else "text", info)
