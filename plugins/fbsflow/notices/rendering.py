"""Picks the agency's or the shipped template for each form of a notice, and renders it."""

import html
import re
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, Self

from fbsflow import resources, words
from fbsflow.notices import blocks, slip
from fbsflow.notices.freemarker_engine import FreemarkerEngine
from fbsflow.notices.jinja_engine import JinjaEngine
from fbsflow.notices.kinds import Kind
from fbsflow.notices.template_error import TemplateError

# The parts that an agency's template may stand in for, best first. The last is the shipped one.
_HTML = ("html", "html")
_TEXT = ("txt", "html", "txt")
_LETTER = ("letter.html", "html", "html")
_SLIP = ("slip.txt", "slip.txt")
_SMS = ("sms.txt", "sms.txt")

_SMS_LENGTH = 150
_NOT_IN_AN_SMS = {"record", "price", "periodicalName", "note"}

_TAG = re.compile(r"<(html|body|p|div|table|tr|br|h[1-6]|ul|b|strong|span|font)[\s/>]", re.IGNORECASE)
_TITLE = re.compile(r"<title[^<>]*>([^<]*)", re.IGNORECASE)
_ADDRESS_PATH = re.compile(r"addressStreet|addressCity|coName|(?<!branch\.)zipCode", re.IGNORECASE)
_MARKUP = re.compile(r"<[!?/a-zA-Z][^<>]*>")
_PAGE_OR_LINE_END = re.compile(r"\n|(?=<(?:!doctype|html|head|body)\b)", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")


class Output(NamedTuple):
    content: str
    is_html: bool
    subject: str = ""
    """The first line of a FreeMarker template. It is not part of `content`."""

    def as_html(self) -> str:
        if self.is_html:
            return self.content
        return f'<meta charset="utf-8"><pre style="white-space:pre-wrap">{html.escape(self.content)}</pre>'

    def as_text(self) -> str:
        return blocks.as_text(blocks.read(self.content)) if self.is_html else self.content


@cache
def shipped() -> dict[str, str]:
    """Return the text of the shipped templates, by name."""
    files = (resources.TEMPLATES / "notices").iterdir()
    return {file.name: file.read_text(encoding="utf-8") for file in files if file.suffix in (".html", ".txt")}


class Renderer:
    """Renders one agency's notices, in one thread. Use it in a `with` block, as it may start Java."""

    def __init__(self, own: Mapping[str, str]) -> None:
        self._own = own
        jinja = {name: source for name, source in own.items() if not name.endswith(".ftl")}
        self._jinja = {each: JinjaEngine(shipped() | jinja, html=each) for each in (True, False)}
        self._freemarker = FreemarkerEngine(own)
        self.may_print_an_address = any(_ADDRESS_PATH.search(source) for source in own.values())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._freemarker.close()

    def html(self, kind: Kind, variables: dict[str, Any]) -> str:
        return self._part(kind, variables, _HTML).as_html()

    def text(self, kind: Kind, variables: dict[str, Any]) -> str:
        return self._part(kind, variables, _TEXT).as_text()

    def mail(self, kind: Kind, variables: dict[str, Any]) -> tuple[str, str, str]:
        """Render a mail's subject, text and HTML."""
        page, text = self._part(kind, variables, _HTML), self._part(kind, variables, _TEXT)
        subject = page.subject or text.subject or subject_of(page.as_html(), variables)
        return subject, text.as_text(), page.as_html()

    def post(self, kind: Kind, variables: dict[str, Any]) -> tuple[str, str]:
        """Render the subject and the HTML for Digital Post. It uses the letter's template."""
        page = self._part(kind, variables, _LETTER)
        return page.subject or subject_of(page.as_html(), variables), page.as_html()

    def sms(self, kind: Kind, variables: dict[str, Any]) -> str:
        return self._part(kind, variables, _SMS).content

    def letter(self, kind: Kind, variables: dict[str, Any]) -> str:
        """Render the HTML that the letter's body is set from."""
        return self._part(kind, variables, _LETTER).as_html()

    def slip(self, kind: Kind, variables: dict[str, Any]) -> str:
        return slip.fitted(self._part(kind, variables, _SLIP).as_text())

    def render(self, name: str, variables: dict[str, Any]) -> Output:
        """Render one template by its name."""
        stem, variables = name.removesuffix(".ftl"), visible_to(name, variables)
        is_html = stem.endswith(".html") or (not stem.endswith(".txt") and bool(_TAG.search(self._own[name])))
        if stem == name:
            content = self._jinja[is_html].render(name, variables)
        else:
            content = self._freemarker.render(name, variables, html=is_html)
        # An escape code in a title must not reach a terminal or a receipt printer.
        content = _CONTROL.sub("", content)
        if not content.strip():
            raise TemplateError(name, None, words.text("it writes nothing"))
        if stem.endswith(".sms.txt"):
            if len(content := " ".join(content.split())) > _SMS_LENGTH:
                raise TemplateError(name, None, words.text("it writes over {n} characters", n=_SMS_LENGTH))
        elif stem != name and not stem.endswith(".slip.txt"):
            return _with_subject(content, is_html)
        return Output(content, is_html)

    def _part(self, kind: Kind, variables: dict[str, Any], parts: tuple[str, ...]) -> Output:
        """Render the agency's best template for these parts, or else the shipped one."""
        for stem in (f"{kind}.{variables['notice']['language']}", kind.value) if self._own else ():
            names = [f"{stem}.{part}{engine}" for part in parts[:-1] for engine in ("", ".ftl")]
            for name in names if parts is _SMS else (*names, f"{stem}.ftl"):
                if name in self._own:
                    return self.render(name, variables)
        return self.render(f"{kind}.{parts[-1]}", variables)


def visible_to(name: str, variables: Any) -> Any:
    """Return the variables that this template may see. One for NemSMS sees no title and no amount."""
    if ".sms.txt" not in name or not isinstance(variables, dict | list):
        return variables
    if isinstance(variables, list):
        return [visible_to(name, each) for each in variables]
    return {key: visible_to(name, each) for key, each in variables.items() if key not in _NOT_IN_AN_SMS}


def _with_subject(content: str, is_html: bool) -> Output:
    """Take the first line as the subject, as Cicero does, unless the output begins with markup."""
    if _MARKUP.match(content.lstrip()):
        return Output(content, is_html)
    first, *rest = _PAGE_OR_LINE_END.split(content.lstrip(), maxsplit=1)
    subject = html.unescape(_MARKUP.sub(" ", first)) if is_html else first
    body = "".join(rest).lstrip("\n")
    return Output(body if body.strip() else content, is_html, " ".join(subject.split()))


def subject_of(page: str, variables: dict[str, Any]) -> str:
    """Make a subject of the page's title, or else of the notice's heading."""
    found, notice = _TITLE.search(page), variables["notice"]
    return (
        html.unescape(found[1]).strip() if found else ""
    ) or f"{notice['heading']} – {notice['agencyName']}"
