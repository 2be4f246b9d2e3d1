import os
import re
import subprocess

from fbsflow.sandbox.parts.oir import DebtorSystem
from tests.support import ROOT, eventually
from tests.support.stack import COMMAND


def test_the_manuals_rehearsal_takes_a_new_agency_to_its_first_claim(stack, tmp_path):
    script = (ROOT / "docs/going-live.md").read_text().split("<!-- rehearsal -->\n```sh\n")[1].split("```")[0]
    env = stack.env | {"PATH": f"{COMMAND.parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search("✗ .*DK-773000", done.stdout), done.stdout
    [claim] = eventually(lambda: stack.sandbox.part(DebtorSystem).ledger.claims("DK-773000"), 90)
    assert (claim.bill, claim.owed) == ("1001", 20)
