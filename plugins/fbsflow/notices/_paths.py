"""Finds the paths that a template asks for, by reading its source.

Rendering would not do: it takes one branch of each `if`, and a guarded path that is missing is no error.
"""

import re
from collections.abc import Iterator
from typing import Any

_PATH = r"[A-Za-z_]\w*(?:\s*\.\s*[A-Za-z_]\w*(?!\w*\s*\()|\[[^\[\]]*\])*"
_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_COMMENT = re.compile(r"<#--.*?-->|\[#--.*?--\]|\{#.*?#\}", re.DOTALL)
_FREEMARKER = re.compile(
    rf"[$#]\{{(?:{_STRING}|[^}}])*|<[#@](?:{_STRING}|\([^()]*\)|[^>])*|\[[#@](?:{_STRING}|\[[^\]]*\]|[^\]])*"
)
_JINJA = re.compile(r"\{\{.*?\}\}|\{%.*?%\}", re.DOTALL)
_KEY = re.compile(r"""\[\s*["'](\w+)["']\s*\]|\.get\(\s*["'](\w+)["'][^()]*\)""")
_SAME_SHAPE = re.compile(r"\?(?:first|last|reverse|sort_by\([^()]*\))")
_USE = re.compile(rf"(?<![\w.?#@|]){_PATH}")
_BINDINGS = (
    re.compile(rf"#list\s+\(*(?P<path>{_PATH}).*?\sas\s+(?P<name>\w+)", re.DOTALL),
    re.compile(rf"\bfor\s+(?P<name>\w+)\s+in\s+\(*(?P<path>{_PATH})"),
    re.compile(rf"(?<![\w.])(?P<name>\w+)\s*=(?!=)\s*\(*(?P<path>{_PATH})"),
)
_MACRO = re.compile(r"(?:#macro|#function|%-?\s*macro)\s+(\w+)(.*)", re.DOTALL)

Steps = tuple[str, ...]


def lacking(source: str, variables: dict[str, Any], *, freemarker: bool) -> list[str]:
    """List the paths below `data` and `notice` that the source names and `variables` does not have.

    It follows loop variables, assignments and the arguments of macros.
    """
    tags = [_plain(tag) for tag in (_FREEMARKER if freemarker else _JINJA).findall(_COMMENT.sub("", source))]
    macros = {
        found[1]: re.findall(r"\w+", re.sub(r"=\s*[^\s,)]+", "", found[2]))
        for found in map(_MACRO.search, tags)
        if found
    }
    names: dict[str, Steps] = {name: (name,) for name in variables}
    arguments: dict[str, dict[str, Steps]] = {name: {} for name in macros}
    asked: set[Steps] = set()
    # A macro is defined before it is called, so its arguments are known only the second time.
    for _ in range(2):
        listed = ""
        for tag in tags:
            if macro := _MACRO.search(tag):
                names = {name: steps for name, steps in names.items() if name not in macros[macro[1]]}
                names |= {name: (name,) for name in variables} | arguments[macro[1]]
                continue
            if tag[1:].startswith("#list"):
                listed = tag
            elif tag[1:].startswith("#items"):
                tag = f"{listed} {tag[7:]}"
            asked.update(_steps(path, names) for path in _USE.findall(tag))
            bound = dict(_bound(tag, names))
            for name, parameters in macros.items():
                if call := re.search(rf"(?:@{name}\b|\b{name}\s*\()(.*)", tag, re.DOTALL):
                    given = [_steps(path, names) for path in _USE.findall(call[1])]
                    arguments[name] |= bound or dict(zip(parameters, given, strict=False))
            names |= {name: steps for name, steps in bound.items() if name not in variables}
    missing = {steps for steps in asked if steps and not _has(variables, steps)}
    return sorted(".".join(steps) for steps in missing if not any(_is_below(each, steps) for each in missing))


def _plain(tag: str) -> str:
    """Simplify a tag: write `a["b"]` and `(a.b)!` as `a.b`, and keep only what strings interpolate."""
    tag = _SAME_SHAPE.sub("", _KEY.sub(lambda key: f".{key[1] or key[2]}", tag))
    tag = re.sub(_STRING, lambda text: f" 0 {' '.join(re.findall(r'[$][{](.*?)[}]', text[0]))} ", tag)
    return re.sub(rf"(?<![\w?])\(({_PATH})!?\)(?=\.)", r"\1", tag)


def _bound(tag: str, names: dict[str, Steps]) -> Iterator[tuple[str, Steps]]:
    """Yield each variable that a tag defines, with the path that it stands for."""
    for pattern in _BINDINGS:
        for found in pattern.finditer(tag):
            yield found["name"], _steps(found["path"], names)


def _steps(path: str, names: dict[str, Steps]) -> Steps:
    """Resolve a path from the root. It is empty if the path does not begin in our variables."""
    first, *rest = re.findall(r"\w+", re.sub(r"\[[^\]]*\]", "", path))
    return (*names[first], *rest) if names.get(first) else ()


def _has(value: Any, steps: Steps) -> bool:
    """Return whether the value has this path. A list is judged by its first item."""
    for step in steps:
        while isinstance(value, list) and value:
            value = value[0]
        if not isinstance(value, dict):
            return not step.startswith("_") and hasattr(value, step)
        if step not in value:
            return False
        value = value[step]
    return True


def _is_below(longer: Steps, steps: Steps) -> bool:
    return len(longer) > len(steps) and longer[: len(steps)] == steps
