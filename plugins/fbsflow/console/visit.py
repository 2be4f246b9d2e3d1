"""One request by one user: what they may see, and the ways to answer them."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import quote, urlencode

from airflow.api_fastapi.auth.managers.models.base_user import BaseUser
from fastapi import HTTPException, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from markupsafe import Markup, escape
from starlette.datastructures import ImmutableMultiDict

from fbsflow.console import language, limits, seals, templating
from fbsflow.console.access import Role
from fbsflow.library import agencies, audit, environment
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.resources import sql

PAGE_SIZE = 25
Form = ImmutableMultiDict[str, str]

_SAID, _LANGUAGE = "fbsflow_said", "fbsflow_language"
_LAST_PAGE = 100_000


@dataclass(frozen=True)
class Page:
    """Part of a list. The whole is never counted, as that takes longer the larger the library is."""

    rows: list[Any]
    number: int
    more: bool


def language_of(request: Request) -> str:
    wishes = (request.query_params.get("language"), request.cookies.get(_LANGUAGE))
    chosen = next((code for code in wishes if code in language.LANGUAGES), None)
    return chosen or language.preferred(request.headers.get("accept-language", ""))


class Visit:
    def __init__(self, request: Request, db: Database, user: BaseUser, role: Role, form: Form) -> None:
        self.request, self.db, self.user, self.role, self.form = request, db, user, role, form
        self.name = user.get_name()
        self.root: str = request.scope["root_path"]
        self.language = language.Language(language_of(request))
        self.permitted = limits.of(db, self.name)
        self.agencies = {each.isil: each for each in agencies.every(db) if self.may_see(each.isil)}
        chosen = request.query_params.get("agency")
        self.agency = self.permitted_agency(chosen) if chosen else None
        """The agency that the page is about; None for all that the user may see."""

    @property
    def isil(self) -> str | None:
        return self.agency.isil if self.agency else None

    def may_see(self, isil: str | None) -> bool:
        """What belongs to no agency is for users without a limit."""
        return self.permitted is None or isil in self.permitted

    def permitted_agency(self, isil: str) -> Agency:
        if isil not in self.agencies:
            raise HTTPException(404)
        return self.agencies[isil]

    def one_agency(self) -> Agency | None:
        """For pages that are about one agency at a time. None if the user has none."""
        self.agency = self.agency or next(iter(self.agencies.values()), None)
        return self.agency

    def find(self, file: str, name: str, /, **params: Any) -> Any:
        """One row, which is not found unless its `agency` is one that the user may see."""
        row = self.db.execute(sql(f"console/{file}", name), params).fetchone()
        if row is None or not self.may_see(row.agency):
            raise HTTPException(404)
        return row

    def loaner_key(self, agency: str, number: str) -> Markup:
        """For a URL. It is sealed, since some libraries use the CPR number as the loaner number."""
        return Markup(seals.seal(json.dumps([agency, number]), "loaner"))

    def loaner(self, key: str) -> Any:
        """The loaner's agency becomes the page's."""
        if not (unsealed := seals.unseal(key, "loaner")):
            raise HTTPException(404)
        agency, number = json.loads(unsealed)
        self.agency = self.permitted_agency(agency)
        return self.find("loaners", "get", agency=agency, number=number)

    def rows(self, file: str, name: str, /, **params: Any) -> list[Any]:
        """The query gets `agency`, `permitted` and `search`, and must heed the first two."""
        scope = {
            "agency": self.isil,
            "permitted": self.permitted,
            "search": self.search,
        }
        return self.db.execute(sql(f"console/{file}", name), scope | params).fetchall()

    def page(self, file: str, name: str, /, pager: str = "page", **params: Any) -> Page:
        given = self.request.query_params.get(pager, "")
        number = min(int(given), _LAST_PAGE) if re.fullmatch("[1-9][0-9]{0,8}", given) else 1
        rows = self.rows(file, name, limit=PAGE_SIZE + 1, offset=(number - 1) * PAGE_SIZE, **params)
        return Page(rows[:PAGE_SIZE], number, len(rows) > PAGE_SIZE)

    def choice(self, name: str, *options: str) -> str:
        """A filter in the URL. The first option is the default."""
        given = self.request.query_params.get(name, "")
        return given if given in options else options[0]

    @cached_property
    def search(self) -> str:
        sealed = self.request.query_params.get("search", "")
        return seals.unseal(sealed, f"search of {self.user.get_id()}") or ""

    def sealed_search(self, text: str) -> str:
        """For a URL. Only this user can use it, so a librarian's link tells a viewer nothing."""
        return seals.seal(text, f"search of {self.user.get_id()}")

    @cached_property
    def form_token(self) -> str:
        return seals.form_token(self.user.get_id())

    def record(self, agency: str | None, action: str, subject: str, outcome: str, **more: Any) -> None:
        audit.record(self.db, agency, action, subject, outcome, by=self.name, **more)

    def address(self, path: str, **query: Any) -> str:
        """Of one of our pages. The chosen agency follows along."""
        query = {"agency": self.isil, **query}
        given = urlencode({name: str(value) for name, value in query.items() if value})
        return f"{self.root}{path}{'?' if given else ''}{given}"

    def url(self, path: str, **query: Any) -> Markup:
        return escape(self.address(str(path), **query))

    def here(self, **changes: Any) -> Markup:
        path = quote(self.request.url.path.removeprefix(self.root))
        return self.url(path, **{**self.request.query_params, "language": None, **changes})

    def show(self, template: str, /, status: int = 200, **values: Any) -> HTMLResponse:
        said = seals.unseal(self.request.cookies.get(_SAID, ""), f"said to {self.name}")
        values = {"said": said and said.split(" ", 1), "environment": environment.stored(self.db), **values}
        page = templating.render(template, self.language.code, visit=self, root=self.root, **values)
        response = HTMLResponse(page, status)
        if _SAID in self.request.cookies:
            response.delete_cookie(_SAID, self.root)
        if "language" in self.request.query_params:
            self._keep(response, _LANGUAGE, self.language.code, 365 * 24 * 3600)
        return response

    @property
    def came_from(self) -> str:
        """The page that the form was on, if it is one of ours."""
        back = self.form.get("back", "")
        return back if back.startswith(f"{self.root}/") else self.address("/")

    def back(self, text: str, *, ok: bool = True, to: str | None = None) -> Response:
        """End an action: go back to the form's page, which says `text` once."""
        response = RedirectResponse(to or self.came_from, 303)
        said = f"{'good' if ok else 'bad'} {self.language.told(text)[:700]}"
        self._keep(response, _SAID, seals.seal(said, f"said to {self.name}"), 60)
        return response

    def _keep(self, response: Response, name: str, value: str, seconds: int) -> None:
        secure = self.request.url.scheme == "https"
        response.set_cookie(name, value, seconds, path=self.root, secure=secure, httponly=True)
