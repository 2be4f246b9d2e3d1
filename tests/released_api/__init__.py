"""The Python names of each release, as griffe records them. A stored copy needs no git history.

Record a release with `python -m tests.released_api VERSION [FOLDER]`, where FOLDER holds its `fbsflow`.
"""

import lzma
from pathlib import Path

import griffe

FOLDER = Path(__file__).parent
# griffe compares values by their spelling, so it would report a literal that has become a named constant.
_ABOUT_VALUES = {griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE, griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT}


def load(source):
    return griffe.load("fbsflow", search_paths=[source], try_relative_path=False, allow_inspection=False)


def record(source, file):
    def strip(each):
        each.docstring = None
        if each.is_module:
            each._filepath = Path(each.filepath).relative_to(source)
        for member in each.members.values():
            if not member.is_alias:
                strip(member)

    strip(package := load(source))
    file.write_bytes(lzma.compress(package.as_json().encode()))


def breakages(file, source):
    """Return the names and arguments of the recorded release that the code in `source` has changed."""
    released = griffe.Module.from_json(lzma.decompress(file.read_bytes()).decode())
    griffe.ModulesCollection().set_member("fbsflow", released)
    return [
        f"{each.obj.path}: {each.kind.value} {getattr(each.old_value or each.new_value, 'name', '')}"
        for each in griffe.find_breaking_changes(released, load(source))
        if each.kind not in _ABOUT_VALUES
    ]
