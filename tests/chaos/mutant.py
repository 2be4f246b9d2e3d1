"""A build with the outbox's protection taken out, which the comparison must catch."""

import shutil

from tests.support import ROOT

_EDITS = {
    # A receipt is not resent as it was stored, but gets a new id each time.
    "plugins/fbsflow/library/outbox.py": """

import dataclasses, re, uuid

_stored = waiting

def waiting(*arguments):
    def anew(body):
        return re.sub(rb"[0-9a-f]{8}-[0-9a-f-]{27}", str(uuid.uuid4()).encode(), body, count=1)
    return [dataclasses.replace(each, body=anew(each.body)) for each in _stored(*arguments)]
""",
    # So does a call to the debtor system that got no answer.
    "plugins/fbsflow/oir/wire.py": """

import uuid

_again = again

def again(build, sender, call, stored):
    return _again(build, sender, call, stored).replace(str(call).encode(), str(uuid.uuid4()).encode())
""",
}


def build(folder):
    """Gives the environment that makes the stack run it."""
    for name in ("plugins", "include", "dags"):
        shutil.copytree(ROOT / name, folder / name)
    for name, addition in _EDITS.items():
        (folder / name).write_text((folder / name).read_text() + addition)
    return {"PYTHONPATH": str(folder / "plugins")}
