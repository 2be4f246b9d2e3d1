"""The console's application: its pages, its headers and what it says when it fails."""

import logging
import traceback
from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from fbsflow.console import pages, templating
from fbsflow.console.admission import StaleFormError
from fbsflow.console.language import Language
from fbsflow.console.visit import language_of
from fbsflow.discovery import modules_of
from fbsflow.errors import FbsflowError, InputError, describe
from fbsflow.provider._internals import get_auth_manager

_log = logging.getLogger(__name__)

_HEADERS = {
    # Inline styles are for the preview of a notice, whose frame inherits this policy.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; form-action 'self'; frame-ancestors 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def create_app() -> FastAPI:
    app = FastAPI(openapi_url=None)
    for page in modules_of(pages):
        app.include_router(page.router)
    app.mount("/static", StaticFiles(directory=templating.STATIC))
    app.add_exception_handler(HTTPException, lambda request, error: _refusal(request, error.status_code))
    app.add_exception_handler(RequestValidationError, lambda request, error: _refusal(request, 404))
    app.add_exception_handler(StaleFormError, lambda request, error: _refusal(request, 403, "stale"))
    app.middleware("http")(_guard)
    return app


async def _guard(request: Request, call_next: Callable[[Request], Awaitable[Response]]) -> Response:
    """Run a request, turn an exception into a page, and add the security headers."""
    root = request.scope["root_path"]
    try:
        response = await call_next(request)
    except Exception as error:
        response = _failure(request, error)
    if request.url.path.startswith(f"{root}/static/") and response.status_code < 400:
        response.headers["Cache-Control"] = "max-age=86400"
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _failure(request: Request, error: Exception) -> Response:
    """Turn an exception into a response.

    It is not raised further, since the server would log its text, which may quote a row.
    """
    if not isinstance(error, FbsflowError):
        _log.error("%s\n%s", describe(error), "".join(traceback.format_tb(error.__traceback__)))
        return _refusal(request, 500)
    if request.method == "POST" and (visit := getattr(request.state, "visit", None)):
        response: Response = visit.back(describe(error), ok=False)
        return response
    language = Language(language_of(request))
    return _refusal(
        request, 400 if isinstance(error, InputError) else 503, cause=language.told(describe(error))
    )


def _refusal(request: Request, status: int, kind: str | None = None, cause: str = "") -> Response:
    """Render the error page for an HTTP status."""
    root = request.scope["root_path"].removesuffix("/static")
    login = get_auth_manager().get_url_login() if status in (401, 403) else None
    page = templating.render(
        "refusal", language_of(request), root=root, kind=kind or status, cause=cause, login=login
    )
    return HTMLResponse(page, status)
