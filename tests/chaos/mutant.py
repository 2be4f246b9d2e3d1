"""A build with one bug in each of four areas. The comparison must find the harm of each."""

import shutil

from tests.support import ROOT

HARM = {
    "outbox": "doubled call",
    "cpr": "leaked protected address",
    "invoices": "doubled invoice",
    "notices": "doubled notice",
}
"""By area, how the difference that its bug causes begins."""

_EDITS = {
    # A receipt is not resent as it was stored, but gets a new id each time.
    "plugins/fbsflow/library/outbox.py": """

import dataclasses, re, uuid

_stored = waiting

def waiting(*arguments):
    def with_new_id(body):
        return re.sub(rb"[0-9a-f]{8}-[0-9a-f-]{27}", str(uuid.uuid4()).encode(), body, count=1)
    return [dataclasses.replace(each, body=with_new_id(each.body)) for each in _stored(*arguments)]
""",
    # So does a call to the debtor system that got no answer.
    "plugins/fbsflow/oir/wire.py": """

import uuid

_again = again

def again(build, sender, call, stored):
    return _again(build, sender, call, stored).replace(str(call).encode(), str(uuid.uuid4()).encode())
""",
    # A delta file's protections are overlooked.
    "plugins/fbsflow/cpr/protection_rules.py": """

def after_file(held, *_):
    return held
""",
    # An invoice that is pushed again is taken for a new one.
    "plugins/fbsflow/invoices/receiving.py": """

import dataclasses, uuid

_receive_once = _receive

def _receive(db, arrival, request):
    if db.execute("SELECT FROM fbsflow.invoices WHERE id = %s", [arrival.id]).rowcount:
        arrival = dataclasses.replace(arrival, id=uuid.uuid4())
    _receive_once(db, arrival, request)
""",
    # A mail gets a new Message-ID each time that it is sent.
    "plugins/fbsflow/notices/_channels.py": """

import re, uuid

_send = Email.send

def _send_with_new_id(self, case, body, *, again):
    body = re.sub(rb"(?i)(Message-ID:\\s*<)", rb"\\g<1>" + uuid.uuid4().hex.encode(), body)
    _send(self, case, body, again=again)

Email.send = _send_with_new_id
""",
}


def build(folder):
    """Write the build to `folder`, and return the environment variables that make the stack run it."""
    for name in ("plugins", "include", "dags"):
        shutil.copytree(ROOT / name, folder / name)
    for name, addition in _EDITS.items():
        (folder / name).write_text((folder / name).read_text() + addition)
    return {"PYTHONPATH": str(folder / "plugins")}
