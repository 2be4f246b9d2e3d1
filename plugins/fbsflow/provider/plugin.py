"""Puts the console in Airflow's menu. Every task and the scheduler load this file, so it imports little."""

from collections.abc import Callable
from typing import Any, ClassVar

from airflow.sdk.plugins_manager import AirflowPlugin


class LazyConsole:
    """An ASGI application that builds the console when the first request comes."""

    _app: Callable[..., Any] | None = None

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if self._app is None:
            import asyncio

            # In a thread, as running tasks report to this same server meanwhile.
            self._app = await asyncio.to_thread(_build)
        await self._app(scope, receive, send)


def _build() -> Callable[..., Any]:
    from fbsflow.console.app import create_app

    return create_app()


class FbsflowPlugin(AirflowPlugin):
    """Serves the console from Airflow's API server, and adds its menu item."""

    name = "fbsflow"
    fastapi_apps: ClassVar[list[Any]] = [  # type: ignore[misc]
        {"name": "fbsflow console", "app": LazyConsole(), "url_prefix": "/fbsflow"}
    ]
    # The addresses are relative, so that they follow Airflow's base URL.
    external_views: ClassVar[list[Any]] = [  # type: ignore[misc]
        {
            "name": "fbsflow",
            "href": "fbsflow/",
            "icon": "fbsflow/static/icon.svg",
            "url_route": "fbsflow",
            "destination": "nav",
            "nav_top_level": True,
        }
    ]
