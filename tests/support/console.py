"""The console behind Airflow's own login, in this process, and a user who clicks through it."""

import os
import re
import secrets
from functools import cache
from urllib.parse import parse_qsl, urlencode, urlsplit

from lxml import html

HORSENS, VEJLE = "DK-761500", "DK-763000"


@cache
def airflow_app():
    """Airflow's API server as far as a plugin meets it: the plugins and the auth manager."""
    from airflow import settings
    from airflow.api_fastapi.app import init_auth_manager, init_plugins
    from airflow.models import import_all_models
    from airflow.models.base import metadata
    from fastapi import FastAPI

    os.environ["AIRFLOW__API_AUTH__JWT_SECRET"] = secrets.token_hex(32)
    import_all_models()
    metadata.create_all(settings.engine)
    app = FastAPI()
    init_plugins(app)
    init_auth_manager(app)
    return app


def login_token(name, role):
    from airflow.api_fastapi.auth.managers.simple.user import SimpleAuthManagerUser

    return airflow_app().state.auth_manager.generate_jwt(SimpleAuthManagerUser(username=name, role=role))


def words(element):
    return " ".join(element.text_content().split())


class Screen:
    def __init__(self, user, response):
        self.user, self.response, self.status = user, response, response.status_code

    @property
    def tree(self):
        return html.fromstring(self.response.text)

    @property
    def text(self):
        return words(self.tree.find(".//main"))

    @property
    def said(self):
        """What the page says about the last action."""
        return " ".join(map(words, self.tree.xpath("//*[@role='status' or @role='alert']")))

    @property
    def rows(self):
        return [[words(cell) for cell in row] for row in self.tree.xpath("//tbody/tr | //tfoot/tr")]

    def follow(self, text):
        links = [link for link in self.tree.xpath("//main//a") if words(link).startswith(text)]
        assert links, f"no link {text!r} in: {self.text}"
        return self.user.open(links[0].get("href"))

    def press(self, text, /, **typed):
        """Send the form of the first button that begins with `text`. A field set to None is left out."""
        tree = self.tree
        buttons = [each for each in tree.xpath("//button") if words(each).startswith(text)]
        assert buttons, f"no button {text!r} in: {self.text}"
        [form] = buttons[0].iterancestors("form")
        fields = [(name, value) for name, value in form.form_values() if name not in typed]
        fields += [(each.name, each.value) for each in tree.xpath("//input[@form]") if each.name not in typed]
        fields += [(name, value) for name, value in typed.items() if value is not None]
        fields += [(each.get("name"), each.get("value")) for each in buttons[:1] if each.get("name")]
        return self.user.send(buttons[0].get("formaction") or form.action, fields)

    def search(self, text):
        return self.press("Search", text=text)


class User:
    """`role` is one of Airflow's: viewer, user, op or admin. Without a name, no one is logged in."""

    def __init__(self, name=None, role=None):
        from fastapi.testclient import TestClient

        self.name = name
        self.client = TestClient(airflow_app(), cookies={"_token": login_token(name, role)} if name else {})

    def open(self, path, **headers):
        return Screen(self, self.client.get(_in_console(path), headers=headers))

    def send(self, path, fields, **headers):
        headers = {"content-type": "application/x-www-form-urlencoded", **headers}
        return Screen(
            self, self.client.post(_in_console(path), content=urlencode(fields, True), headers=headers)
        )

    @property
    def form_token(self):
        return self.open("/audit").tree.xpath("//input[@name='token']/@value")[0]


def _in_console(path):
    return path if re.match("/fbsflow(/|$)", path) else f"/fbsflow{path}"


@cache
def routes():
    from fbsflow.console.app import create_app

    return [route for route in create_app().routes if route.path != "/static"]


def route_of(method, url):
    """As `POST /tasks/{number}/close`."""
    path = urlsplit(url).path.removeprefix("/fbsflow")
    found = next(each for each in routes() if method in each.methods and each.path_regex.match(path))
    return f"{method} {found.path}"


def crawl(user, start="/"):
    """Every page that links lead to, by address, but for other languages and other agencies."""
    agency = dict(parse_qsl(urlsplit(start).query)).get("agency")
    screens, waiting = {}, [_in_console(start)]
    while waiting:
        if (url := waiting.pop()) not in screens:
            screens[url] = user.open(url)
            assert screens[url].status == 200, url
            for link in screens[url].tree.xpath("//nav//a/@href | //main//a/@href"):
                if link.startswith("/") and dict(parse_qsl(urlsplit(link).query)).get("agency") == agency:
                    waiting.append(link)
    return screens


def forms(screens):
    """What each distinct button on these pages would send: its address and its fields."""
    found = {}
    for screen in screens.values():
        tree = screen.tree
        for button in tree.xpath("//form//button[not(@hidden)]"):
            [form] = button.iterancestors("form")
            fields = form.form_values() + [(each.name, "4000") for each in tree.xpath("//input[@form]")]
            fields += [(button.get("name"), button.get("value"))] if button.get("name") else []
            found[button.get("formaction") or form.action] = dict(fields) | {
                "line": [v for n, v in fields if n == "line"]
            }
    return found
