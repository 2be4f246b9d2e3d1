"""Checks the login, role and form of each request. A route takes a `Viewer`, `Librarian` or `Operator`."""

from collections.abc import Awaitable, Callable, Iterator
from functools import cache
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import Depends, HTTPException, Request

from fbsflow.console import seals
from fbsflow.console.access import Role, role_of
from fbsflow.console.visit import Form, Visit
from fbsflow.errors import FbsflowError, describe
from fbsflow.library import database, migrations
from fbsflow.provider._internals import GetUserDep
from fbsflow.provider.hooks import LibraryHook

MAX_FORM_BYTES = 2_000_000


class StaleFormError(Exception):
    """The form is too old, or did not come from one of our pages."""


async def _form(request: Request, user: GetUserDep) -> Form:
    if request.method != "POST":
        return Form()
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_FORM_BYTES:
            raise HTTPException(413)
    form = Form(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))
    return _checked(request, user, form)


def _checked(request: Request, user: GetUserDep, form: Form) -> Form:
    """Refuse a form that did not come from one of this user's pages."""
    from_elsewhere = request.headers.get("sec-fetch-site", "same-origin") != "same-origin"
    if from_elsewhere or not seals.is_form_token(form.get("token", ""), user.get_id()):
        raise StaleFormError
    if any("\0" in value for _, value in form.multi_items()):
        raise HTTPException(400)
    return form


def _at_least(
    needed: Role, read_form: Callable[..., Awaitable[Form]] = _form
) -> Callable[..., Iterator[Visit]]:
    def admit(
        request: Request, user: GetUserDep, form: Annotated[Form, Depends(read_form)]
    ) -> Iterator[Visit]:
        role = role_of(user)
        if role < needed:
            raise HTTPException(403)
        with database.connect(_migrated(LibraryHook().url())) as db:
            # Starting parallel workers takes longer than any page's queries do.
            db.execute("SET max_parallel_workers_per_gather = 0")
            request.state.visit = visit = Visit(request, db, user, role, form)
            try:
                yield visit
            except FbsflowError as error:
                if request.method == "POST":
                    route = request.scope["route"].path
                    visit.record(visit.isil, "console.refused", route, describe(error))
                raise

    return admit


@cache
def _migrated(url: str) -> str:
    """Migrate the database the first time that its URL is seen, and return the URL."""
    with database.connect(url) as db:
        migrations.migrate(db)
    return url


Viewer = Annotated[Visit, Depends(_at_least(Role.VIEWER))]
Librarian = Annotated[Visit, Depends(_at_least(Role.LIBRARIAN))]
Operator = Annotated[Visit, Depends(_at_least(Role.OPERATOR))]
