"""Import: upload an export, see what it would change, and confirm it."""

from typing import Annotated, Any, get_args

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from starlette.datastructures import UploadFile
from starlette.types import Message

from fbsflow import words
from fbsflow.console import _uploads
from fbsflow.console.access import Role
from fbsflow.console.admission import Operator, Viewer, _at_least, _checked
from fbsflow.console.downloads import download
from fbsflow.console.visit import Form, Visit
from fbsflow.errors import InputError
from fbsflow.library.importing.times import RepeatedHour
from fbsflow.provider._internals import GetUserDep

MOST_MEGABYTES = 25
_MOST_FILES = 100
_LONGEST_NAME = 200

router = APIRouter(prefix="/imports")


class _TooLargeError(Exception):
    pass


async def _form_with_files(request: Request, user: GetUserDep) -> Form:
    """Read a form's fields, and leave its files in `request.state.files`: None if they pass the limit."""
    # The form's own fields and boundaries come on top of the files.
    most, received = MOST_MEGABYTES * 1_000_000 + 100_000, 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if max(received, int(request.headers.get("content-length", 0))) > most:
            raise _TooLargeError
        return message

    try:
        async with Request(request.scope, receive).form(max_files=_MOST_FILES + 1) as given:
            items = given.multi_items()
            form = _checked(
                request, user, Form([(name, each) for name, each in items if isinstance(each, str)])
            )
            request.state.files = [
                (field, each.filename, await each.read())
                for field, each in items
                if isinstance(each, UploadFile) and each.filename
            ]
            return form
    except _TooLargeError:
        request.state.files = None
        return Form(back=f"{request.scope['root_path']}/imports?{request.url.query}")


_Uploader = Annotated[Visit, Depends(_at_least(Role.OPERATOR, _form_with_files))]


@router.get("")
def history(visit: Viewer) -> Response:
    if visit.permitted is not None:
        visit.one_agency()
    return visit.show(
        "imports",
        page=visit.page("imports", "history"),
        waiting=visit.rows("imports", "waiting"),
        megabytes=MOST_MEGABYTES,
        hours=get_args(RepeatedHour),
    )


@router.post("")
def upload(visit: _Uploader) -> Response:
    hour = visit.form.get("repeated_hour", "refuse")
    if not visit.may_see(visit.isil):
        raise HTTPException(404)
    if hour not in get_args(RepeatedHour):
        raise HTTPException(400)
    options = {"repeated_hour": hour, **{name: name in visit.form for name in ("complete", "set_aside")}}
    export = _uploads.Export(_files(visit, "export"), _files(visit, "mapping"), visit.isil, options)
    if not export.files:
        raise InputError(words.text("Choose the export's files first."))
    number = _uploads.add(visit.db, export, by=visit.name)
    visit.record(visit.isil, "library.upload", export.name, words.text("Checked, and not yet imported."))
    return visit.back(words.text("Checked, and not yet imported."), to=visit.address(f"/imports/{number}"))


@router.get("/{number}")
def preview(visit: Viewer, number: int) -> Response:
    found = _upload(visit, number)
    return visit.show("import_preview", upload=found, preview=found.preview)


@router.post("/{number}/confirm")
def confirm(visit: Operator, number: int) -> Response:
    found = _upload(visit, number)
    if found.preview["doubts"] and "force" not in visit.form:
        raise InputError(words.text("Tick the box to import it all the same."))
    report = _uploads.confirm(visit.db, found, force="force" in visit.form, by=visit.name)
    said = words.joined(report.outcome.summary, words.text("This is import {id}.", id=str(report.id)))
    return visit.back(said, to=visit.address("/imports"))


@router.post("/{number}/discard")
def discard(visit: Operator, number: int) -> Response:
    found, said = _upload(visit, number), words.text("The upload is deleted. Nothing was imported.")
    _uploads.discard(visit.db, found)
    visit.record(found.agency, "library.upload", found.name, said)
    return visit.back(said, to=visit.address("/imports"))


@router.post("/{number}/problems")
def problems(visit: Operator, number: int) -> Response:
    found = _upload(visit, number)
    listed = _uploads.problems_as_csv(visit.db, found, visit.language.told)
    visit.record(found.agency, "library.upload", found.name, words.text("Its problems were downloaded."))
    return download("problems.csv", listed)


def _upload(visit: Visit, number: int) -> Any:
    return visit.find("imports", "get", id=number)


def _files(visit: Visit, field: str) -> dict[str, bytes]:
    """Return one field's files by name. A name must be safe as a file name on this machine."""
    if visit.request.state.files is None:
        raise InputError(
            words.text(
                "The files are larger than the limit of {n} MB. "
                "Pack them in a ZIP, or use fbsflow import or the DAG.",
                n=MOST_MEGABYTES,
            )
        )
    files: dict[str, bytes] = {}
    for _, path, content in (each for each in visit.request.state.files if each[0] == field):
        name = path.replace("\\", "/").rpartition("/")[2]
        if not name.strip(". ") or not name.isprintable() or len(name.encode()) > _LONGEST_NAME:
            raise InputError(words.text("A file's name is too long or cannot be used. Rename the file."))
        if name in files:
            raise InputError(words.text("Two files are named {name}. Rename one of them.", name=name))
        files[name] = content
    return files
