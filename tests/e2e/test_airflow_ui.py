"""Airflow's own pages, in Chromium, with our DAGs and our connection type."""

import re
from contextlib import suppress

import pytest
from playwright.sync_api import expect

from fbsflow import resources
from fbsflow.errors import SetupError
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support import eventually
from tests.support.browser import log_in
from tests.support.rows import add
from tests.support.statistics import reports_in

ISIL, DAG = "DK-785101", "dst_annual_report"
LOANS = {2015: 1, 2016: 2, 2017: 3}


@pytest.fixture(scope="module")
def page(browser, stack):
    add(stack.db, "agencies", isil=ISIL, dst_enabled=True)
    for year, count in LOANS.items():
        for number in range(count):
            days = {"loaned_at": f"{year}-06-01", "returned_at": f"{year}-06-02"}
            add(stack.db, "loans", agency=ISIL, id=f"{year}-{number}", **days)
    return log_in(browser, stack, "admin")


def loans_delivered_for(stack, year):
    name = f"P_785101_V01_D{year + 1}0101.zip"
    [copy] = eventually(
        lambda: [each for each in stack.sandbox.part(Sftp).delivered() if each["name"] == name], 180
    )
    return int(reports_in(copy["body"])["udlaan"].rpartition(",")[2])


def trigger_form(page):
    page.goto(f"/dags/{DAG}")
    page.get_by_test_id("trigger-dag-button").click()
    return page.get_by_role("dialog").first


def test_every_dag_is_listed_without_import_errors_and_has_its_docs(stack, page):
    page.goto("/dags")
    for file in resources.DAGS.glob("*.py"):
        expect(page.get_by_role("link", name=file.stem, exact=True).first).to_be_attached()
    expect(page.get_by_role("button", name=re.compile("import error", re.IGNORECASE))).to_have_count(0)
    assert stack.airflow.import_errors() == []
    page.get_by_role("link", name=DAG, exact=True).first.click()
    page.get_by_role("button", name="Dag Docs").click()
    expect(page.get_by_role("dialog").locator("strong", has_text="When it is red:")).to_be_visible()


def test_a_dag_is_triggered_with_params_from_its_form(stack, page):
    form = trigger_form(page)
    form.locator("[name=element_year]").fill("2015")
    form.locator("#element_agency").fill(ISIL)
    form.get_by_role("button", name="Trigger", exact=True).click()
    assert loans_delivered_for(stack, 2015) == 1


def test_a_backfill_from_the_form_gives_two_years_each_its_own_figures(stack, page):
    form = trigger_form(page)
    form.get_by_text("Backfill", exact=True).click()
    for number, day in enumerate(("2016/01/01", "2017/12/31")):
        form.get_by_test_id("datetime-input").nth(number).click()
        page.locator("[data-state=open] input[placeholder='YYYY/MM/DD']:visible").last.fill(day)
        form.get_by_text("Date Range").click()
    form.get_by_text("Override parameters on existing runs").click()
    form.locator("#element_agency").fill(ISIL)
    expect(form).to_contain_text("2 runs will be triggered")
    form.get_by_role("button", name="Run Backfill").click()
    assert [loans_delivered_for(stack, year) for year in (2016, 2017)] == [2, 3]
    # A DAG has one backfill at a time, and the scheduler takes half a minute to see that this one is over.
    for backfill in stack.airflow.request("GET", f"/backfills?dag_id={DAG}")["backfills"]:
        with suppress(SetupError):
            stack.airflow.request("PUT", f"/backfills/{backfill['id']}/cancel")


def test_the_serviceplatformen_connection_has_its_own_form(page):
    page.goto("/connections")
    page.get_by_role("button", name="Add Connection").click()
    form = page.get_by_role("dialog")
    form.get_by_role("combobox", name="Connection Type").fill("Serviceplat")
    page.get_by_role("option", name="Serviceplatformen").click()
    expect(form).to_contain_text("Password of the private key")
    form.get_by_role("button", name="Extra Fields", exact=True).click()
    for label in (
        "Private key or PKCS#12",
        "Client certificate",
        "CA certificate",
        "Timeout",
        "Calls at a time",
    ):
        expect(form.get_by_text(label).first).to_be_visible()
    expect(form.locator("[name=element_private_key]")).to_have_attribute("type", "password")
