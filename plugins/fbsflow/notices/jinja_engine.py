"""Renders Jinja2 templates in a sandbox that shows them their data and nothing else."""

import operator
import traceback
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import jinja2
from jinja2 import nodes
from jinja2.environment import TemplateModule
from jinja2.runtime import Context, LoopContext
from jinja2.sandbox import ImmutableSandboxedEnvironment, SecurityError
from jinja2.utils import Namespace

from fbsflow import words
from fbsflow.notices import slip, values
from fbsflow.notices.template_error import MOST_OUTPUT, TemplateError

_MOST_STEPS = 200_000
_ATTRIBUTES = (
    (str, {"upper", "lower", "capitalize", "title", "strip", "split", "replace", "startswith", "endswith"}),
    (date, {"year", "month", "day", "weekday", "isoformat", "strftime"}),
    (dict, {"items", "keys", "values", "get"}),
    (tuple, {"grouper", "list"}),
)


class _LimitError(Exception):
    pass


class JinjaEngine(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset({"*", "**"})

    def __init__(self, sources: Mapping[str, str], *, html: bool) -> None:
        """Set up the engine. With `html`, values are escaped in every file, as HTML may import text."""
        super().__init__(
            loader=jinja2.FunctionLoader(
                lambda name: (sources[name], name, None) if name in sources else None
            ),
            undefined=jinja2.StrictUndefined,
            autoescape=html,
            finalize=_printed,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        self._sources = sources
        self._steps = 0
        self._language = "da"
        kept = {name: self.globals[name] for name in ("range", "dict", "namespace")}
        self.globals = {**kept, "say": self._say, "sides": slip.sides, "centred": slip.centred}
        self.filters.update(date=self._date, money=self._money, counted=self._counted)
        self.policies["json.dumps_kwargs"] = {"default": values.as_json, "ensure_ascii": False}

    def render(self, name: str, variables: dict[str, Any]) -> str:
        self._steps, self._language = _MOST_STEPS, variables["notice"]["language"]
        pieces, room = [], MOST_OUTPUT
        try:
            for piece in self.get_template(name).generate(variables):
                pieces.append(piece)
                if (room := room - len(piece)) < 0:
                    raise TemplateError(
                        name, None, words.text("it writes over {n} characters", n=MOST_OUTPUT)
                    )
        except TemplateError:
            raise
        except jinja2.TemplateSyntaxError as error:
            raise TemplateError(error.name or name, error.lineno, str(error.message)) from None
        except Exception as error:
            raise self._explained(name, error) from None
        return "".join(pieces)

    def getattr(self, obj: Any, attribute: str) -> Any:
        if type(obj) is dict and attribute in obj:
            return obj[attribute]
        # So `material.theme.name` is empty, like any missing value, where there is no theme.
        if obj is None and not attribute.startswith("_"):
            return None
        return super().getattr(obj, attribute)

    def getitem(self, obj: Any, argument: Any) -> Any:
        return self.getattr(obj, str(argument)) if obj is None else super().getitem(obj, argument)

    def is_safe_attribute(self, obj: Any, attr: str, value: Any) -> bool:
        if isinstance(obj, LoopContext | TemplateModule | Namespace):
            return not attr.startswith("_")
        return any(isinstance(obj, kind) and attr in names for kind, names in _ATTRIBUTES)

    def call(self, context: Context, obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        self._step()
        # The most common call by far, and it needs none of the sandbox's checks.
        if obj is self.globals["say"] and len(args) == 2:
            return self._say(*args)
        return super().call(context, obj, *args, **kwargs)

    def call_binop(self, context: Context, symbol: str, left: Any, right: Any) -> Any:
        for count, other in ((left, right), (right, left)):
            if isinstance(other, str | list | tuple) and len(other) * operator.index(count) > 10_000:
                raise _LimitError(words.text("* makes too long a value"))
        if symbol == "**" and max(abs(left), abs(right)) > 100:
            raise _LimitError(words.text("** takes numbers up to 100"))
        return super().call_binop(context, symbol, left, right)

    def _parse(self, source: str, name: str | None, filename: str | None) -> nodes.Template:
        tree = super()._parse(source, name, filename)
        for loop in list(tree.find_all(nodes.For)):
            loop.iter = nodes.Filter(loop.iter, "counted", [], [], None, None, lineno=loop.lineno)
        return tree

    @jinja2.pass_context
    def _counted(self, _: Context, items: Iterable[Any] | None) -> Iterator[Any]:
        """Yield a loop's items, and count each against the limit on steps."""
        for item in () if items is None else items:
            self._step()
            yield item

    def _step(self) -> None:
        """Count one step, and raise once the template has taken too many."""
        self._steps -= 1
        if self._steps < 0:
            raise _LimitError(words.text("it takes over {n} steps", n=_MOST_STEPS))

    def _say(self, danish: str, english: str) -> str:
        return english if self._language == "en" else danish

    # Asking for the context keeps Jinja from working out a constant once, in one language.
    @jinja2.pass_context
    def _date(self, _: Context, day: date | None, pattern: str | None = None) -> str:
        return values.day_in_words(day, self._language, pattern) if day else ""

    @jinja2.pass_context
    def _money(self, _: Context, amount: Decimal | None) -> str:
        if amount is None:
            return ""
        figures = values.amount_in_figures(amount + 0, self._language)
        return self._say(f"{figures} kr.", f"DKK {figures}")

    def _explained(self, name: str, error: Exception) -> TemplateError:
        """Turn an exception into a TemplateError. Python's message is left out, as it may quote data."""
        line = None
        for frame, number in traceback.walk_tb(error.__traceback__):
            if "__jinja_exception__" in frame.f_globals:
                name, line = frame.f_code.co_filename, number
        if isinstance(error, jinja2.UndefinedError):
            cause = words.text("there is no {path}", path=self._path_at(name, line or 0, str(error)))
        elif isinstance(error, SecurityError):
            cause = words.text(
                "{path} is not open to templates", path=self._path_at(name, line or 0, str(error))
            )
        elif isinstance(error, jinja2.TemplateNotFound):
            cause = words.text("it can use only the agency's own and the shipped Jinja templates, by name")
        elif isinstance(error, _LimitError):
            cause = error.args[0]
        else:
            cause = words.text(
                "a value does not fit what is done with it ({error})", error=type(error).__name__
            )
        return TemplateError(name, line, cause)

    def _path_at(self, name: str, line: int, message: str) -> str:
        """Find the whole path, such as `data.loaner.x`, that Jinja's message names one step of."""
        found = self.parse(self._sources[name]).find_all((nodes.Getattr, nodes.Getitem, nodes.Name))
        step = message.split("' of '")[0].rstrip("'").removesuffix("' is undefined").rpartition("'")[2]
        paths = [(abs(node.lineno - line), path) for node in found if step in (path := _steps_of(node))]
        nearest = min(paths, key=lambda each: (each[0], -len(each[1])), default=None)
        return ".".join(nearest[1]) if nearest else "such value"


def _steps_of(node: nodes.Node) -> list[str]:
    if isinstance(node, nodes.Getattr):
        return [*_steps_of(node.node), node.attr]
    if isinstance(node, nodes.Getitem):
        return [*_steps_of(node.node), str(node.arg.value) if isinstance(node.arg, nodes.Const) else "…"]
    return [node.name] if isinstance(node, nodes.Name) else []


def _printed(value: Any) -> Any:
    """Return a value as a template prints it: nothing for None, and an amount the Danish way."""
    if value is None:
        return ""
    if type(value) is list:
        return f"[{', '.join(map(str, value))}]"
    return values.amount_in_figures(value) if type(value) is Decimal else value
