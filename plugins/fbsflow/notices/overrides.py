"""Stores an agency's own templates. They are kept in the database, as workers share no folder."""

import codecs
import re
from collections.abc import Mapping
from typing import Any

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import agencies, audit, staff_tasks
from fbsflow.library.database import Database
from fbsflow.notices import _paths, sample, store
from fbsflow.notices.kinds import Kind
from fbsflow.notices.rendering import Renderer, shipped, visible_to
from fbsflow.resources import sql

MOST_BYTES = 500_000
TASK = "notices.template"

_NAME = re.compile(
    rf"(?P<kind>{'|'.join(Kind)})(\.(?P<language>da|en))?"
    r"(\.ftl|\.(?P<part>html|txt|letter\.html|slip\.txt|sms\.txt)(\.ftl)?)"
)


def listed(db: Database, agency: str) -> list[Any]:
    """List the agency's own templates, as rows of `name`, `source`, `saved_at` and `saved_by`."""
    agencies.get(db, agency)
    return db.execute(sql("notices/templates", "own"), {"agency": agency}).fetchall()


def sources(db: Database, agency: str) -> dict[str, str]:
    """Return the text of the agency's own templates, by name."""
    return {row.name: row.source for row in listed(db, agency)}


def save(db: Database, agency: str, files: Mapping[str, bytes], *, by: str) -> int:
    """Check and save all of the templates or none. Return how many failed notices now wait again."""
    new = read(files)
    with db.transaction():
        _try_out(sources(db, agency) | new, new)
        for name, source in new.items():
            params = {"agency": agency, "name": name, "source": source, "by": by}
            db.execute(sql("notices/templates", "save"), params)
            audit.record(db, agency, "notices.template.set", name, words.text("saved"), by=by)
        return _give_another_chance(db, agency, by)


def remove(db: Database, agency: str, name: str, *, by: str) -> int:
    """Delete an agency's own template. Return how many failed notices now wait again."""
    with db.transaction():
        own = sources(db, agency)
        if (name := _tidy(name)) not in own:
            raise InputError(f"{agency} has no template {name!r}. It has: {', '.join(own) or 'none'}.")
        db.execute(sql("notices/templates", "remove"), {"agency": agency, "name": name})
        audit.record(db, agency, "notices.template.remove", name, words.text("removed"), by=by)
        return _give_another_chance(db, agency, by)


def read(files: Mapping[str, bytes]) -> dict[str, str]:
    """Check the names of template files, and decode their bytes."""
    return {_checked(name): _decoded(name, content) for name, content in files.items()}


def lacking_paths(files: Mapping[str, bytes]) -> dict[str, list[str]]:
    """List, by template, the paths that it asks for and that we do not have.

    A template that guards such a path gives wrong text and no error. A shared layout is not listed.
    """
    lacking = {}
    for name, source in read(files).items():
        if found := _NAME.fullmatch(name):
            variables = visible_to(name, sample.variables(Kind(found["kind"]), "da"))
            if "fees" in (data := variables["data"]):
                # Templates often print both lists with one macro, which asks for the paths of either.
                data["fees"] = data["compensations"] = [data["fees"][0] | data["compensations"][0]]
            lacking[name] = _paths.lacking(source, variables, freemarker=name.endswith(".ftl"))
    return {name: paths for name, paths in lacking.items() if paths}


def _tidy(name: str) -> str:
    return name.strip().lower().replace(".dk.", ".da.")


def _checked(given: str) -> str:
    """Return a template's name in its stored form, or raise InputError if no template can have it."""
    name = _tidy(given)
    found = _NAME.fullmatch(name)
    if found and found["part"] == "slip.txt" and not Kind(found["kind"]).is_receipt:
        raise InputError(f"{given}: only the two receipts come as slips.")
    if found and found["part"] == "sms.txt" and found["kind"] != Kind.DUE_SOON:
        raise InputError(f"{given}: only the due-soon reminder goes by NemSMS.")
    if not found and name not in shipped():
        raise InputError(
            f"{given!r} is no template's name. Use a notice ({', '.join(Kind)}), then .da or .en if it is "
            "for one language, then .html, .txt, .letter.html, .slip.txt, .sms.txt or .ftl, "
            "as in due-soon.en.html."
        )
    return name


def _decoded(name: str, content: bytes) -> str:
    if len(content) > MOST_BYTES:
        raise InputError(f"{name} is too big: a template may have {MOST_BYTES:,} bytes at most.")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None
    if "\0" in text or not text.strip():
        raise InputError(f"{name} is empty, or is not text in UTF-8.")
    return re.sub(r"\r\n?", "\n", text)


def _try_out(own: Mapping[str, str], new: Mapping[str, str]) -> None:
    """Render the new templates for a made-up loaner, and raise the first error."""
    for name in own:
        if f"{name}.ftl" in own:
            raise InputError(f"{name} and {name}.ftl are the same template. Remove the old one first.")
    # A layout or a piece of wording shows its faults only through the templates that use it.
    shared = any(not _NAME.fullmatch(name) for name in new)
    with Renderer(own) as renderer:
        for name in {**shipped(), **own} if shared else new:
            if found := _NAME.fullmatch(name):
                for language in [found["language"]] if found["language"] else ["da", "en"]:
                    renderer.render(name, sample.variables(Kind(found["kind"]), language))


def _give_another_chance(db: Database, agency: str, by: str) -> int:
    """Close the template tasks, and queue the notices that a template had stopped. Return how many."""
    for task in staff_tasks.still_open(db, agency):
        if task.kind == TASK:
            staff_tasks.resolve(db, agency, TASK, task.subject, by=by)
    return store.retry_template_failures(db, agency)
