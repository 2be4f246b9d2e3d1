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
    """One page of a list. The whole list is never counted, since that is slow in a large library."""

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
        """Whether the user may see this agency. What belongs to no agency is for users without a limit."""
        return self.permitted is None or isil in self.permitted

    def permitted_agency(self, isil: str) -> Agency:
        """Return the agency, or answer 404 if it is unknown or the user may not see it."""
        if isil not in self.agencies:
            raise HTTPException(404)
        return self.agencies[isil]

    def one_agency(self) -> Agency | None:
        """Choose the first agency if the request names none, and return it. None if the user has none."""
        self.agency = self.agency or next(iter(self.agencies.values()), None)
        return self.agency

    def find(self, file: str, name: str, /, **params: Any) -> Any:
        """Fetch one row. Answer 404 if there is none, or the user may not see its `agency`."""
        row = self.db.execute(sql(f"console/{file}", name), params).fetchone()
        if row is None or not self.may_see(row.agency):
            raise HTTPException(404)
        return row

    def loaner_key(self, agency: str, number: str) -> Markup:
        """Encrypt a loaner's agency and number for a URL. Some libraries use the CPR number as number."""
        return Markup(seals.seal(json.dumps([agency, number]), "loaner"))

    def loaner(self, key: str) -> Any:
        """Fetch the loaner that a `loaner_key` names, and make their agency the page's."""
        if not (unsealed := seals.unseal(key, "loaner")):
            raise HTTPException(404)
        agency, number = json.loads(unsealed)
        self.agency = self.permitted_agency(agency)
        return self.find("loaners", "get", agency=agency, number=number)

    def rows(self, file: str, name: str, /, **params: Any) -> list[Any]:
        """Run a console query.

        It gets the parameters `agency`, `permitted` and `search`, and must filter by the first two.
        """
        scope = {
            "agency": self.isil,
            "permitted": self.permitted,
            "search": self.search,
        }
        return self.db.execute(sql(f"console/{file}", name), scope | params).fetchall()

    def page(self, file: str, name: str, /, pager: str = "page", **params: Any) -> Page:
        """Run a console query for the page of rows that the URL asks for."""
        given = self.request.query_params.get(pager, "")
        number = min(int(given), _LAST_PAGE) if re.fullmatch("[1-9][0-9]{0,8}", given) else 1
        rows = self.rows(file, name, limit=PAGE_SIZE + 1, offset=(number - 1) * PAGE_SIZE, **params)
        return Page(rows[:PAGE_SIZE], number, len(rows) > PAGE_SIZE)

    def choice(self, name: str, *options: str) -> str:
        """Read a filter from the URL. The first option is the default."""
        given = self.request.query_params.get(name, "")
        return given if given in options else options[0]

    @cached_property
    def search(self) -> str:
        """The text that the user has searched for, or an empty string."""
        sealed = self.request.query_params.get("search", "")
        return seals.unseal(sealed, f"search of {self.user.get_id()}") or ""

    def sealed_search(self, text: str) -> str:
        """Encrypt a search for a URL. Only this user can use it, so a shared link reveals nothing."""
        return seals.seal(text, f"search of {self.user.get_id()}")

    @cached_property
    def form_token(self) -> str:
        return seals.form_token(self.user.get_id())

    def record(self, agency: str | None, action: str, subject: str, outcome: str, **more: Any) -> None:
        """Write an action by this user to the audit trail."""
        audit.record(self.db, agency, action, subject, outcome, by=self.name, **more)

    def address(self, path: str, **query: Any) -> str:
        """Build the address of one of our pages, with the chosen agency in its query."""
        query = {"agency": self.isil, **query}
        given = urlencode({name: str(value) for name, value in query.items() if value})
        return f"{self.root}{path}{'?' if given else ''}{given}"

    def url(self, path: str, **query: Any) -> Markup:
        """Build the address of one of our pages, escaped for HTML."""
        return escape(self.address(str(path), **query))

    def here(self, **changes: Any) -> Markup:
        """Build the address of the present page with some query parameters changed."""
        path = quote(self.request.url.path.removeprefix(self.root))
        return self.url(path, **{**self.request.query_params, "language": None, **changes})

    def show(self, template: str, /, status: int = 200, **values: Any) -> HTMLResponse:
        """Render a template as the response, with the message of the last action."""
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
        """The address of the page that the form was on, or the overview's if it is not ours."""
        back = self.form.get("back", "")
        return back if back.startswith(f"{self.root}/") else self.address("/")

    def back(self, text: str, *, ok: bool = True, to: str | None = None) -> Response:
        """End an action: redirect to the form's page, which shows `text` once."""
        response = RedirectResponse(to or self.came_from, 303)
        said = f"{'good' if ok else 'bad'} {self.language.told(text)[:700]}"
        self._keep(response, _SAID, seals.seal(said, f"said to {self.name}"), 60)
        return response

    def _keep(self, response: Response, name: str, value: str, seconds: int) -> None:
        """Set a cookie."""
        secure = self.request.url.scheme == "https"
        response.set_cookie(name, value, seconds, path=self.root, secure=secure, httponly=True)
