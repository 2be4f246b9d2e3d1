"""Recalls, moves and set-aside rows in the console."""

import os
import socket
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
import uvicorn
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from fbsflow.sandbox.platform import Sandbox
from tests.support import eventually
from tests.support.browser import launch, new_page
from tests.support.console import HORSENS, airflow_app, login_token
from tests.support.oir import CPR, Library
from tests.support.rows import select

OWN = f"?agency={HORSENS}"
RIGHT = "0203841243"
WORDS = {
    "en": ("Recall", "From the import", "Show the claims", "Reason", "Recall 2 claims", "Move to the right"),
    "da": ("Tilbagekald", "Fra indlæsningen", "Vis fordringerne", "Årsag", "Tilbagekald 2", "Flyt til den"),
}


def actors(db, action):
    return [row.actor for row in select(db, "fbsflow.audit", action=action)]


def test_only_an_operator_recalls_or_moves_a_claim(db, librarian, operator):
    account = operator.open(f"/debtor{OWN}").follow("See 1 claim").follow("Tove")
    recall = operator.open(f"/debtor/recall{OWN}").press("Show the claims", bills="B1\r\nnone")
    assert "no sent claim to recall: none" in recall.text
    [task] = select(db, "fbsflow.staff_tasks", kind="oir.wrong_person", agency=HORSENS)
    forms = [form for each in (account, recall) for form in each.tree.xpath("//main//form")]
    for url, fields in [
        *((form.action, form.form_values()) for form in forms),
        (f"/tasks/{task.id}/remedy", []),
    ]:
        assert librarian.send(url, {**dict(fields), "token": librarian.form_token}).status == 403, url
    assert actors(db, "oir.move") == actors(db, "oir.recall") == []

    assert "changed since the preview" in recall.press("Recall 1 claim", bills="W1").said
    assert "Recalled: 1 claim, 90.00 kr." in recall.press("Recall 1 claim").said
    assert "have moved to the right person" in account.press("Move to the right person").text
    assert actors(db, "oir.move") == actors(db, "oir.recall") == ["ole"]


def test_a_wrong_choice_says_what_is_wrong(operator):
    page = operator.open(f"/debtor/recall{OWN}")
    assert "Choose the claims" in page.press("Show the claims").said
    assert "Write a time as" in operator.open(f"/debtor/recall{OWN}&since=x").text
    assert "has no import 999" in operator.open(f"/debtor/recall{OWN}&import=999").text


def test_a_librarian_reduces_or_discards_a_set_aside_payment(db, librarian):
    page = librarian.open(f"/tasks{OWN}").follow("See what is set aside")
    assert page.rows[0][:4] == ["W1", "Tove Tvivl", "Paid at the library", "15.00"]
    page = page.press("Reduce the claim by the payment")
    assert "Reduce the claim by" not in page.text
    assert "Nothing is set aside" in page.press("Discard").text
    assert actors(db, "oir.reduce") == actors(db, "oir.discard") == ["lise"]


@contextmanager
def console_on_a_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(airflow_app(), log_config=None, lifespan="off"))
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            eventually(lambda: server.started)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


def check(page, name):
    """Check the page's accessibility, and save its picture if SCREENSHOTS names a folder."""
    assert [each["id"] for each in Axe().run(page).response["violations"]] == []
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


class TestInABrowser:
    @pytest.fixture
    def template(self):
        return "migrated"

    @pytest.fixture
    def sandbox(self, tmp_path):
        with Sandbox(tmp_path / "sandbox").serving(ticking=False) as running:
            yield running

    @pytest.mark.parametrize("language", WORDS)
    def test_an_operator_recalls_an_import_and_puts_a_wrong_person_right(
        self, db, sandbox, soap, tmp_path, language
    ):
        recall, which_import, show, reason, confirm, move = WORDS[language]
        library = Library(db, sandbox, soap)
        library.add("loaners", number="2", name="Åge Ørum", cpr="0101701234")
        library.bill("1001")
        library.bill("1002", loaner="2")
        rows = "".join(f"{bill},2,fee,1250,2025-04-05 12:00\n" for bill in ("2001", "2002"))
        number = library.load(
            tmp_path / "export", balances=f"bill_number,loaner,kind,amount,created_at\n{rows}"
        )
        library.sync()
        library.change("loaners", f"cpr = '{RIGHT}'", "number = '1'")
        library.pay_at_desk("1002", 5)
        library.sync()

        with console_on_a_port() as url, sync_playwright() as playwright:
            page = new_page(launch(playwright), base_url=url, locale=language)
            page.context.add_cookies([{"name": "_token", "value": login_token("ole", "op"), "url": url}])
            for path in ("/debtor/set-aside", "/debtor"):
                page.goto(f"/fbsflow{path}")
                check(page, f"{language}-{path.rpartition('/')[2]}")
            page.get_by_role("link", name=recall).click()
            page.get_by_label(which_import).select_option(str(number))
            page.get_by_role("button", name=show).click()
            expect(page.locator("tbody tr")).to_have_count(2)
            page.get_by_label(reason).fill("Beløb i øre")
            check(page, f"{language}-recall")
            page.get_by_role("button", name=confirm).click()
            expect(page.get_by_role("status")).to_contain_text({"en": "2,500.00", "da": "2.500,00"}[language])
            page.goto("/fbsflow/tasks")
            check(page, f"{language}-tasks")
            page.get_by_role("button", name=move).click()
            expect(page.get_by_role("status")).to_be_visible()
            expect(page.get_by_role("button", name=move)).to_have_count(0)

        assert library.debts() == [
            ("1001", CPR, 0),
            ("1001", RIGHT, 20),
            ("1002", "0101701234", 20),
            ("2001", "0101701234", 0),
            ("2002", "0101701234", 0),
        ]
        assert (actors(db, "oir.recall"), actors(db, "oir.move")) == (["ole", "ole"], ["ole"])
