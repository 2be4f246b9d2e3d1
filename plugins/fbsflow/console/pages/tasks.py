"""Tasks: what a person must look at, each with the button that deals with it."""

import re
from typing import Any

from fastapi import APIRouter, HTTPException, Response

from fbsflow.console.admission import Librarian, Viewer
from fbsflow.console.language import catalogue
from fbsflow.console.task_kinds import KINDS
from fbsflow.console.visit import Visit
from fbsflow.errors import InputError
from fbsflow.library import staff_tasks

router = APIRouter(prefix="/tasks")


@router.get("")
def tasks(visit: Viewer) -> Response:
    closed = visit.choice("state", "open", "closed") == "closed"
    titles = catalogue("labels")["task"]
    named = [kind for kind in titles if visit.search.casefold() in " ".join(titles[kind]).casefold()]
    page = visit.page("tasks", "list", closed=closed, kinds=named)
    return visit.show("tasks", page=page, closed=closed, kinds=KINDS, plain=_without_commands)


@router.post("/{number}/remedy")
def remedy(visit: Librarian, number: int) -> Response:
    task = _open_task(visit, number)
    if not (task.kind in KINDS and (found := KINDS[task.kind].remedy)):
        raise HTTPException(404)
    if visit.role < found.role:
        raise HTTPException(403)
    found.apply(visit, task)
    return visit.back(visit.language.label(found.name, "remedied"))


@router.post("/{number}/close")
def close(visit: Librarian, number: int) -> Response:
    staff_tasks.close(visit.db, _open_task(visit, number).id, by=visit.name)
    return visit.back(visit.language.say("Task {n} is closed.", n=number))


def _open_task(visit: Visit, number: int) -> Any:
    task = visit.find("tasks", "get", id=number)
    if task.closed_at:
        raise InputError(visit.language.say("Task {n} was already closed.", n=number))
    return task


def _without_commands(text: str) -> str:
    """Rewrite a task's text for the console: leave out the command to type, and shorten the ids."""
    text = re.sub(r": fbsflow [\w -]+$", ".", re.sub(r"run fbsflow \w+ retry \S+", "try again", text))
    return re.sub(r"\b([0-9a-f]{8})(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b", r"\1…", text)
