"""The page, as a visitor uses it in Chromium."""

import json
import re
from contextlib import closing
from urllib.parse import urlencode

from playwright.sync_api import expect
from servers import connect, get, post, served

from nearflow.algorithms.motifs.patterns import PATTERNS
from nearflow.schemas.access import Access
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.http.server import address, listen, serve_http

SCRIPT = "<script>alert(1)</script><img src=x> & #?" + "W" * 200
PHONE = {"viewport": {"width": 375, "height": 700}, "color_scheme": "dark"}


def edit(url, *edges):
    rows = [dict(zip(("user", "item", "weight"), edge, strict=False)) for edge in edges]
    _, receipt = post(url, "/v1/edges", rows)
    get(url, f"/v1/stats?after={receipt['position']}")


def start(page, job, **fields):
    page.get_by_role("radio", name=job, exact=True).check()
    for name, value in fields.items():
        page.locator(f"form:visible [name={name}]").fill(value)
    page.get_by_role("button", name="Start").click()
    return page.locator(".run:visible")


def download(page):
    with page.expect_download() as started:
        page.get_by_role("button", name="Download").click()
    return started.value.path().read_text()


def answer_with(page, mode, *ids):
    answer = {"results": [{"id": id, "score": 0.1} for id in ids]}
    event = f"event: top\ndata: {json.dumps(answer)}\n\n"
    page.route(re.compile(f"/v1/watch.*mode={mode}"), lambda route: route.fulfill(body=event))


def test_the_page_may_load_nothing_from_elsewhere(url):
    with connect(url) as connection:
        connection.request("GET", "/")
        policy = connection.getresponse().headers["Content-Security-Policy"]
    sources = dict(rule.split(" ", 1) for rule in policy.split("; "))
    assert sources["default-src"] == sources["frame-ancestors"] == "'none'"
    assert {sources[rule] for rule in sources if rule.endswith("-src")} == {"'none'", "'self'"}


def test_the_first_view_shows_a_busy_page_and_the_dataflow_at_work(visit, url):
    page = visit(url)
    expect(page.locator("#exact li")).to_have_count(10)
    expect(page.locator("#fast li")).to_have_count(10)
    busiest = [match["id"] for match in get(url, "/v1/search?q=&side=item&k=5")[1]["results"]]
    expect(page.locator("#busiest a")).to_have_text(busiest)
    expect(page.locator("#seed")).to_have_text(busiest[0])
    scores = page.locator("#exact .score")
    expect(scores).not_to_have_text(scores.all_text_contents())
    expect(page.locator("#source b")).to_have_text(re.compile(r"^[1-9]"))
    expect(page.locator("#partitions rect")).to_have_count(3)
    expect(page.get_by_role("img", name=re.compile(r"Precision is \d+%"))).to_be_visible()
    expect(page.locator("#precision")).to_contain_text("recompute below 5%")
    post(url, "/v1/recompute?wait=true")
    expect(page.locator("#precision line.recompute")).not_to_have_count(0)


def test_the_keyboard_searches_asks_why_walks_on_and_goes_back(visit, url):
    edit(url, ("ann", "Zz tea"), ("ann", "Zz milk", 3), ("bob", "Zz milk"), ("bob", "Zucchini"))
    page = visit(url)
    expect(page.locator("#exact li")).to_have_count(10)
    page.keyboard.type("/zz")
    expect(page.locator("#matches bdi")).to_have_text(["Zz milk", "Zz tea"])
    page.keyboard.press("ArrowDown")
    expect(page.locator("#search")).to_have_attribute("aria-activedescendant", "match-1")
    page.keyboard.press("Enter")
    results = page.locator("#exact a")
    expect(results).to_have_text(["Zz milk", "Zucchini"])
    expect(page.locator("#why a title")).to_have_text(["ann", "bob"])

    page.locator("#exact").get_by_role("button", name="Why Zucchini?").press("Enter")
    expect(page.locator("#why a title")).to_have_text(["bob"])
    drawn = page.locator("#why svg").element_handle()
    edit(url, ("ann", "Zucchini", 50))
    expect(results).to_have_text(["Zucchini", "Zz milk"])
    assert drawn.evaluate("picture => picture.isConnected")  # Or a click on it could be lost.
    page.keyboard.press("Shift+Tab")  # The focus has moved up with its row.
    page.keyboard.press("Enter")
    expect(page).to_have_url(f"{url}/?item=Zucchini")
    page.locator("#why a", has_text="ann").locator("circle").click()
    expect(page).to_have_url(f"{url}/?user=ann")
    page.go_back()
    page.go_back()
    expect(page.locator("#seed")).to_have_text("Zz tea")

    page.get_by_label("What to rank").select_option("user")
    expect(visit(page.url).locator("#exact a")).to_have_text(["ann", "bob"])


def test_where_fast_differs_from_exact_is_marked(visit, url):
    page = visit(url)
    answer_with(page, "exact", "a", "b", "c", "d")
    answer_with(page, "fast", "a", "c", "b", "e")
    page.reload()
    expect(page.locator("#exact .mark")).to_have_text(["", "", "", "missed"])
    expect(page.locator("#fast .mark")).to_have_text(["", "↑1", "↓1", "extra"])
    expect(page.locator("#agreement")).to_have_text("finds 3 of the 4")


def test_a_script_in_a_title_is_text_and_fits_a_dark_phone(visit, url):
    edit(url, (SCRIPT, SCRIPT), (SCRIPT, "Plain"))
    page = visit(f"{url}/?{urlencode({'item': SCRIPT})}", **PHONE)
    expect(page.locator("#seed")).to_have_text(SCRIPT)
    page.locator("#exact a").click()
    expect(page.locator("#exact a")).to_have_text([SCRIPT])
    expect(page.locator("#why a title")).to_have_text([SCRIPT])
    path = start(page, "Path").locator(".path a")
    expect(path).to_have_text(["Plainpage", f"{SCRIPT}editor", f"{SCRIPT}page"])
    page.locator("#search").fill("<scr")
    expect(page.locator("#matches bdi")).to_have_text([SCRIPT, SCRIPT])
    assert page.locator("body script, main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    ground = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert max(map(int, re.findall(r"\d+", ground))) < 64


def test_jobs_are_drawn_downloaded_refused_and_cancelled(visit, url):
    page = visit(url, refusals=True)
    start(page, "Clusters", epsilon="0.3")
    ring = start(page, "Small world", nodes="20", k="2")
    expect(ring.locator("svg line")).to_have_count(40)
    assert len(download(page).splitlines()) == 40
    expect(start(page, "Small world", nodes="3")).to_contain_text("3 nodes cannot each have 2")

    page.get_by_role("radio", name="Clusters").check()
    largest = page.locator(".sizes li").first.text_content()
    rows = download(page).splitlines()[1:]
    assert int(largest) == sum("0" in row.rpartition(",")[2].strip('"').split() for row in rows)

    run = start(page, "Small world", nodes="1000000000")
    run.get_by_role("button", name="Cancel").click()
    expect(run.get_by_role("status")).to_have_text("Cancelled")


def test_patterns_are_drawn_beside_counts_that_keep_every_digit(visit, url):
    count = 66_664_666_684_999_950_001
    result = {p.key: {"name": p.name, "induced": count, "subgraphs": 2**53 + 1} for p in PATTERNS}
    outcome = {"id": "1", "status": "done", "seconds": 0.12345678901234567, "result": result}
    page = visit(url, **PHONE)
    page.route("**/v1/jobs", lambda route: route.fulfill(body=json.dumps(outcome)))
    cards = start(page, "Patterns").locator(".patterns li")
    expect(cards).to_have_text([f"{p.name}{count:,}{2**53 + 1:,} in all" for p in PATTERNS])
    drawn = cards.evaluate_all("cards => cards.map(card => card.querySelectorAll('line').length)")
    assert drawn == [len(pattern.edges) for pattern in PATTERNS]
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_a_token_is_asked_for_once_and_never_put_in_a_url(visit, runtime):
    def unlock(token):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")

    access, asked = Access(token="secret-w", read_token="secret-r"), []
    with listen("127.0.0.1", 0) as listener, serve_http(runtime, listener, access):
        page = visit(address(listener), refusals=True)
        page.on("request", lambda request: asked.append(request.url))
        unlock("guess")
        expect(page.get_by_text("not one of this server's")).to_be_visible()
        unlock("secret-r")
        page.reload()
        expect(page.locator("#exact li")).to_have_count(10)
        expect(start(page, "Small world")).to_contain_text("Your token may only read")
        page.get_by_role("button", name="Change token").click()
        unlock("secret-w")
        start(page, "Small world", nodes="9", k="1")
        assert len(download(page).splitlines()) == 9
    assert "secret" not in "".join([*asked, page.url])
    assert page.evaluate("localStorage.length") == 0


def test_it_says_when_the_graph_is_empty_or_the_server_gone_and_recovers(visit):
    with closing(Embedded(Settings())) as runtime:
        with served(runtime) as url:
            page = visit(url, refusals=True)
            expect(page.get_by_text("The graph is empty")).to_be_visible()
            edit(url, ("ann", "Tea"), ("bob", "Tea"), ("ann", "Milk"))
            expect(page.locator("#exact a")).to_have_text(["Milk"])
            expect(page.get_by_text("The graph is empty")).to_be_hidden()
        expect(page.locator("#gone")).to_contain_text("not answering")
        expect(page.locator("#gone")).to_be_visible()
        with served(runtime, int(url.rpartition(":")[2])):
            edit(url, ("bob", "Cocoa", 9))
            expect(page.locator("#exact a")).to_have_text(["Cocoa", "Milk"])
            expect(page.locator("#gone")).to_be_hidden()
            page.goto(f"{url}/?item=tea")
            page.locator("#refusal").get_by_role("link", name="Tea").click()
            expect(page.locator("#exact a")).to_have_text(["Cocoa", "Milk"])
