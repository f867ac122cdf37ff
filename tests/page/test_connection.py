"""The page and its server: tokens, silences, many windows, and Kafka."""

import re
from contextlib import closing

from clusters import roles, until_ready
from pages import download, edit, results, start
from playwright.sync_api import expect
from servers import connect, post, served

from nearflow.schemas.access import Access
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.http.server import address, listen, serve_http

ACCESS = Access(token="secret-w", read_token="secret-r")


def unlock(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")


def test_the_page_may_load_nothing_from_elsewhere(url):
    with connect(url) as connection:
        connection.request("GET", "/")
        policy = connection.getresponse().headers["Content-Security-Policy"]
    sources = dict(rule.split(" ", 1) for rule in policy.split("; "))
    assert sources["default-src"] == sources["frame-ancestors"] == "'none'"
    assert {sources[rule] for rule in sources if rule.endswith("-src")} == {"'none'", "'self'"}


def test_the_dataflow_is_shown_at_work(visit, url):
    page = visit(url)
    expect(page.locator("#source b")).to_have_text(re.compile(r"^[1-9]"))
    expect(page.locator("#partitions rect")).to_have_count(3)
    expect(page.get_by_role("img", name=re.compile(r"Precision is \d+%"))).to_be_visible()
    expect(page.locator("#precision")).to_contain_text("recompute below 5%")
    post(url, "/v1/recompute?wait=true")
    expect(page.locator("#precision line.recompute")).not_to_have_count(0)


def test_a_token_is_never_put_in_a_url_nor_lost_to_a_typo(visit, runtime):
    asked = []
    with listen("127.0.0.1", 0) as listener, serve_http(runtime, listener, ACCESS):
        page = visit(address(listener), refusals=True)
        page.on("request", lambda request: asked.append(request.url))
        unlock(page, "secret-r")
        expect(results(page)).to_have_count(10)
        page.get_by_role("button", name="Change token").click()
        unlock(page, "guess")
        expect(page.get_by_text("not one of this server's")).to_be_visible()
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#locked")).to_be_hidden()
        page.reload()
        start(page, "Small world")
        expect(page.locator("#job-problem")).to_contain_text("Your token may only read")
        page.get_by_role("button", name="Use another token").click()
        expect(page.locator("#token-problem")).to_be_empty()
        unlock(page, "secret-w")
        expect(page.locator("#job-problem")).to_be_empty()
        start(page, "Small world", nodes="9", k="1")
        assert len(download(page, page.get_by_role("button", name="Download")).splitlines()) == 9
    assert "secret" not in "".join([*asked, page.url])
    assert page.evaluate("localStorage.length") == 0


def test_it_follows_a_server_that_is_locked_empty_gone_and_back(visit):
    with closing(Embedded(Settings())) as runtime:
        with listen("127.0.0.1", 0) as listener, serve_http(runtime, listener, ACCESS):
            url = address(listener)
            unlock(owner := visit(url, refusals=True), "secret-w")
            command = f"nearflow replay edits.csv --url {url}"
            expect(owner.locator("#empty")).to_contain_text(f"{command} --token TOKEN")
            page = visit(url, refusals=True)
            expect(page.get_by_text("This server needs a token")).to_be_visible()
        port = int(url.rpartition(":")[2])
        with served(runtime, port):
            expect(page.locator("#empty code").first).to_have_text(command)
            expect(page.locator("#locked")).to_be_hidden()
            edit(url, ("ann", "Tea"), ("bob", "Tea"), ("ann", "Milk"))
            expect(results(page)).to_have_text(["Milk"])
            expect(page.get_by_text("The graph is empty")).to_be_hidden()
        expect(page.locator("#gone")).to_be_visible()
        with served(runtime, port):
            edit(url, ("bob", "Cocoa", 9))
            expect(results(page)).to_have_text(["Cocoa", "Milk"])
            expect(page.locator("#gone")).to_be_hidden()


def test_seven_windows_of_one_browser_all_stay_live(visit, browser, empty):
    edit(empty, ("ann", "Tea"), ("ann", "Milk"))
    with browser.new_context() as context:
        pages = [visit(f"{empty}/?item=Tea&mode=compare", within=context) for _ in range(7)]
        edit(empty, ("ann", "Cocoa", 9))
        for page in pages:
            assert not page.evaluate("document.hidden")
            expect(results(page)).to_have_text(["Cocoa", "Milk"])
            expect(page.locator("#size")).to_contain_text("3 items")


def test_it_finds_ranks_and_runs_jobs_on_kafka(visit, kafka, tmp_path):
    with roles(kafka, flags=["--job-output", tmp_path]) as (_, url):
        until_ready(url)
        edit(url, ("ann", "Green tea"), ("ann", "Milk"), ("bob", "Milk"))
        page = visit(url, refusals=True)
        expect(page.locator("#size")).to_contain_text("on Kafka")
        page.keyboard.type("/tea\n")
        expect(results(page)).to_have_text(["Milk"])
        edit(url, ("ann", "Cocoa", 9))
        expect(results(page)).to_have_text(["Cocoa", "Milk"])
        start(page, "Path", to="bob")
        expect(page.locator(".path a")).to_have_text(["Green tea", "ann", "Milk", "bob"])
        page.get_by_role("button", name="Remove").click()
        expect(page.locator(".run")).to_have_count(0)
