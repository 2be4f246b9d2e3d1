"""Walks every route, with the addresses and forms that an operator's pages really have."""

import time
from functools import cache

import pytest

from fbsflow.console import limits
from tests.support.busy_library import ADULT_CPR, NUMBERED_CPR
from tests.support.console import HORSENS, VEJLE, Screen, User, crawl, forms, route_of, routes
from tests.support.rows import select

# Anyone may search. The debtor's count is a cache, which a look may renew.
SEARCH = "POST /search"
FOR_OPERATORS = ("/settings", "/audit/messages", "/assign")


def everything(db):
    tables = db.execute(
        "SELECT schemaname || '.' || tablename FROM pg_tables "
        "WHERE schemaname IN ('library', 'fbsflow') AND tablename NOT LIKE 'console_debtor%'"
    ).fetchall()
    return {name: sorted(db.execute(f"SELECT t::text FROM {name} t").fetchall()) for (name,) in tables}


@cache
def _site():
    screens = crawl(User("ole", "op"), f"/?agency={HORSENS}")
    return screens, forms(screens)


@pytest.fixture
def site(database_url):
    """Horsens's pages and forms. They are the same in every copy of the library."""
    return _site()


def changing(site):
    return {url: fields for url, fields in site[1].items() if route_of("POST", url) != SEARCH}


def names_a_row(method, url):
    """A section of settings and a kind of hold exist in every agency."""
    return "{" in route_of(method, url).replace("{section}", "").replace("/holds/{name}", "")


def holds_cpr(text):
    return any(form in text for cpr in (ADULT_CPR, NUMBERED_CPR) for form in (cpr, f"{cpr[:6]}-{cpr[6:]}"))


def test_logged_out_or_without_a_role_every_route_is_refused_with_no_data(db, site):
    screens, posts = site
    walked = {route_of("GET", url) for url in screens} | {route_of("POST", url) for url in posts}
    assert walked == {f"{method} {each.path}" for each in routes() for method in each.methods}

    before, forged = everything(db), User()
    forged.client.cookies["_token"] = "not.a.token"
    for user, status in ((User(), 401), (forged, 403), (User("nobody", None), 403)):
        answers = [user.open(url) for url in screens] + [user.send(*post) for post in posts.items()]
        assert {each.status for each in answers} == {status}
        assert not any("Horsens" in each.response.text or HORSENS in each.response.text for each in answers)
    assert everything(db) == before


def test_a_viewer_changes_nothing_and_sees_no_cpr_number_or_raw_message(db, site, viewer):
    before, token = everything(db), viewer.form_token
    for url, fields in changing(site).items():
        assert viewer.send(url, {**fields, "token": token}).status == 403, url
    for url in site[0]:
        screen = viewer.open(url)
        assert screen.status == (403 if "/audit/messages" in url or "/notices/preview" in url else 200), url
        assert not holds_cpr(screen.response.text), url
        assert set(screen.tree.xpath("//form[.//button]/@action")) <= {f"/fbsflow/search?agency={HORSENS}"}
    assert everything(db) == before


def test_a_librarian_changes_no_setting_and_reads_no_raw_message(site, librarian):
    token = librarian.form_token
    guarded = {url: fields for url, fields in site[1].items() if any(each in url for each in FOR_OPERATORS)}
    assert len(guarded) > 10
    for url, fields in guarded.items():
        assert librarian.send(url, {**fields, "token": token}).status == 403, url


def test_no_page_or_address_has_a_cpr_number_even_for_an_operator(site):
    for url, screen in site[0].items():
        assert not holds_cpr(url + screen.response.text), url


def test_a_limited_user_neither_sees_nor_changes_another_agency(db, site):
    limits.limit(db, "Ulla", [VEJLE], by="test")
    ulla = User("ulla", "admin")
    before, token = everything(db), ulla.form_token
    for url in site[0]:
        assert ulla.open(url).status == 404, url
    # Naming her own agency must not open the way to another's loaner, invoice or task.
    for url in site[0]:
        if names_a_row("GET", url):
            assert ulla.open(url.replace(HORSENS, VEJLE)).status == 404, url
    for url, fields in changing(site).items():
        for address in {url, url.replace(HORSENS, VEJLE) if names_a_row("POST", url) else url}:
            assert ulla.send(address, {**fields, "token": token}).status == 404, address
            assert not select(db, "fbsflow.audit", actor="ulla"), address
    assert everything(db) == before

    seen = " ".join(
        each.response.text for start in ("/", f"/?agency={VEJLE}") for each in crawl(ulla, start).values()
    )
    assert "Vejlby" in seen
    assert not any(word in seen for word in (f"={HORSENS}", "Horsens Bib", "Ørum", "oir_sync has failed"))


def test_the_limit_for_everyone_else_holds_until_a_user_has_their_own(fbsflow, database_url, operator):
    assert fbsflow("console", "limit", "*").stdout.endswith("sees no agency.\n")
    assert "You have no agency" in operator.open("/tasks").text
    fbsflow("console", "unlimit", "Ole")
    assert "Vejle" in operator.open("/").text
    assert "There is no agency 'DK-1'" in fbsflow("console", "limit", "ole", "DK-1", check=False).stderr
    assert fbsflow("console", "limits").stdout.endswith("no agency.\nole sees every agency.\n")


def test_a_form_from_another_site_or_user_changes_nothing(db, site, operator):
    before, anothers = everything(db), User("eve", "op").form_token
    for url, fields in site[1].items():
        assert operator.send(url, {**fields, "token": ""}).status == 403, url
        assert operator.send(url, {**fields, "token": anothers}).status == 403, url
        assert operator.send(url, fields, **{"sec-fetch-site": "same-site"}).status == 403, url
    assert everything(db) == before


def test_a_form_lasts_twelve_hours(db, operator, monkeypatch):
    with monkeypatch.context() as yesterday:
        then = time.time() - 13 * 3600
        yesterday.setattr("time.time", lambda: then)
        from fbsflow.console.seals import form_token

        token = form_token("ole")
    assert "out of date" in operator.send("/tasks/1/close", {"token": token}).text


def test_every_action_is_audited_whether_it_is_done_or_refused(db, site, operator):
    db.execute("CREATE TEMP TABLE uploads AS TABLE fbsflow.import_uploads")
    for url, fields in changing(site).items():
        # Confirming an upload and discarding it both use it up.
        db.execute(
            "INSERT INTO fbsflow.import_uploads OVERRIDING SYSTEM VALUE TABLE uploads ON CONFLICT DO NOTHING"
        )
        before = len(select(db, "fbsflow.audit", actor="ole"))
        assert operator.send(url, fields).status in (200, 422), url
        assert len(select(db, "fbsflow.audit", actor="ole")) > before, url


def test_an_action_goes_back_only_to_one_of_our_pages(operator):
    fields = {"token": operator.form_token, "back": "https://example.org/"}
    answer = operator.client.post("/fbsflow/tasks/1/close", data=fields, follow_redirects=False)
    assert answer.headers["location"] == "/fbsflow/"


@pytest.mark.parametrize(("fields", "status"), [({"text": "x" * 2_000_001}, 413), ({"text": "a\0b"}, 400)])
def test_a_form_that_is_too_large_or_holds_a_nul_is_refused(operator, fields, status):
    assert operator.send("/search", {"token": operator.form_token, **fields}).status == status


def test_the_console_works_below_airflows_base_path(operator):
    operator.client = type(operator.client)(
        operator.client.app, root_path="/airflow", cookies=operator.client.cookies
    )
    tasks = operator.client.get("/airflow/fbsflow/tasks")
    addresses = Screen(operator, tasks).tree.xpath("//@href | //@src | //@action | //*[@name='back']/@value")
    assert all(each.startswith("/airflow/fbsflow/") or each == "#main" for each in addresses)
    fields = {
        "token": Screen(operator, tasks).tree.xpath("//*[@name='token']/@value")[0],
        "back": tasks.url.path,
    }
    assert "Task 1 is closed" in operator.client.post("/airflow/fbsflow/tasks/1/close", data=fields).text
