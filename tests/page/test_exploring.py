"""Finding a seed and exploring from it, as a visitor does in Chromium."""

import csv
import re
from urllib.parse import urlencode

import pytest
from clusters import eventually
from pages import PHONE, SCRIPT, download, edit, fits, results, seeds
from playwright.sync_api import expect
from servers import get

from nearflow import Client

TEA = ("ann", "Tea"), ("ann", "Milk", 3), ("bob", "Milk"), ("bob", "Honey")


def answer_with(page, scores):
    """`scores` has each mode's ranking. Under `among`, exact gives the scores at "others"."""

    def fulfil(route):
        asked = route.request.post_data_json["queries"]
        lists = [scores["others" if "among" in query else query["mode"]] for query in asked]
        rows = [[{"id": id, "score": score} for id, score in each.items()] for each in lists]
        route.fulfill(json={"answers": [{"results": each} for each in rows]})

    page.route("**/v1/top", fulfil)


def test_the_first_view_follows_the_busiest_item(visit, url):
    page = visit(url)
    expect(results(page)).to_have_count(10)

    def busiest():
        return [match["id"] for match in get(url, "/v1/search?q=&side=item&k=5")[1]["results"]]

    eventually(lambda: page.locator("#busiest a").all_text_contents() == busiest())
    expect(page.locator("#seeds")).to_have_text(f"item {busiest()[0]}")
    scores = page.locator("#results .score")
    expect(scores).not_to_have_text(scores.all_text_contents())
    assert not re.search(r"\b(pages?|editors?|edits)\b", page.locator("body").inner_text())


def test_search_finds_words_puts_the_equal_id_first_and_forgives_typos(visit, empty):
    longer = [(user, f"Mary {number}") for number in range(9) for user in "abc"]
    edit(empty, *longer, ("a", "Mary"), ("a", "Bloody Mary"))
    page = visit(empty)
    box, offered = page.locator("#search"), page.locator("#search-matches bdi")
    box.fill(" mary ")
    expect(offered).to_have_text(["Mary", *(f"Mary {number}" for number in range(7))])
    expect(page.get_by_text("There are more.")).to_be_visible()
    for text in ("Bloody_Mary", "mar blo", "Bloddy Mary"):
        box.fill("qqq")
        expect(page.get_by_text("Nothing matches that.")).to_be_visible()
        box.fill(text)
        expect(offered).to_have_text(["Bloody Mary"])
    expect(page.get_by_text("spelt nearly so")).to_be_visible()


def test_enter_never_picks_from_the_list_of_an_earlier_text(visit, empty):
    edit(empty, *TEA)
    page, held = visit(f"{empty}/?item=Honey"), []
    page.locator("#search").fill("tea")
    expect(page.locator("#search-matches bdi")).to_have_text(["Tea"])
    page.route("**/v1/search?q=teak&*", lambda route: held.append(route), times=1)
    with page.expect_request("**/v1/search?q=teak&*"):
        page.keyboard.type("k\n")
    page.locator("#search").fill("bob")
    page.evaluate("null")
    held[0].continue_()
    page.keyboard.press("Enter")
    expect(page.locator("#seeds")).to_have_text("user bob")
    page.go_back()
    expect(seeds(page)).to_have_text("Honey")


def test_the_keyboard_searches_asks_why_and_walks_on(visit, empty):
    edit(empty, *TEA, ("cy", "Tea cake"), ("dan", "Tea cake"))
    page = visit(f"{empty}/?item=Honey")
    expect(results(page)).to_have_count(2)
    page.keyboard.type("/te")
    expect(page.locator("#search-matches bdi")).to_have_text(["Tea cake", "Tea"])
    page.keyboard.press("ArrowDown")
    expect(page.locator("#search")).to_have_attribute("aria-activedescendant", "search-matches-1")
    page.keyboard.press("Enter")
    expect(results(page)).to_have_text(["Milk", "Honey"])
    page.get_by_role("button", name="Why Honey?").press("Enter")
    expect(page.locator("#why li")).to_have_text(["Through bob100%"])
    edit(empty, ("ann", "Honey", 5000))
    expect(results(page)).to_have_text(["Honey", "Milk"])
    expect(page.locator("#why li")).to_have_text(["Through ann100%", "Through bob<1%"])
    page.keyboard.press("Shift+Tab")  # The focus has moved up with its row.
    page.keyboard.press("Enter")
    expect(page).to_have_url(f"{empty}/?item=Honey")


def test_the_drawing_has_each_node_once_follows_the_stream_and_leads_on(visit, empty):
    edit(empty, *TEA)
    page = visit(f"{empty}/?user=ann&why=Milk")
    drawn = page.locator("#neighbourhood a title")
    expect(drawn).to_have_text(["ann", "bob", "Milk", "Tea", "Honey"])
    expect(page.locator("#why li").first).to_contain_text("Straight from ann")
    expect(page.locator("#edges li")).to_have_text(["Milk3", "Tea1"])
    edit(empty, ("ann", "Jam", 9))
    expect(drawn).to_have_text(["ann", "bob", "Jam", "Milk", "Tea", "Honey"])
    page.locator("#neighbourhood a", has_text="bob").locator("circle").click()
    expect(page).to_have_url(f"{empty}/?user=bob")


def test_the_controls_make_the_query_and_the_url_holds_them(visit, url):
    with Client(url) as client:
        first, second = (match.id for match in client.search("", side="item", k=2).results)
        tagged = [result.id for result in client.top(item=first, k=6).results]
        entries = [{"item": id, "tags": ["hot", f"t{at}"]} for at, id in enumerate(tagged)]
        client.stats(after=client.tag(entries).position)
    page = visit(f"{url}/?{urlencode({'item': first})}")
    page.get_by_label("Add a seed").fill(second)
    page.keyboard.press("Enter")
    expect(seeds(page)).to_have_text([first, second])
    page.get_by_role("radio", name="Fast").check()
    page.get_by_label("Discount").fill("0.5")
    for label, text in (("Restart", "0.4"), ("With tag", "hot"), ("Without tag", "t0")):
        page.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Enter")
    with page.expect_request("**/v1/top") as asked:
        page.reload()
    [query] = asked.value.post_data_json["queries"]
    options = {"mode": "fast", "discount": 0.5, "restart": 0.4, "tag": ["hot"], "not_tag": ["t0"]}
    assert query.items() >= {"item": [first, second], **options}.items()
    expect(results(page)).to_have_count(len(set(tagged[1:]) - {second}))
    expect(page.get_by_label("Restart", exact=True)).to_have_value("0.4")
    page.get_by_role("button", name="Remove hot").click()
    page.get_by_role("button", name=f"Remove {first}").click()
    expect(seeds(page)).to_have_text([second])
    expect(results(page)).to_have_count(10)


def test_ties_are_shown_and_are_no_miss(visit, url):
    page = visit(url)
    exact, fast = {"a": 0.4, "b": 0.2, "c": 0.1, "d": 0.1}, {"a": 4, "c": 3, "e": 2, "f": 1}
    answer_with(page, {"exact": exact, "fast": fast, "others": {"e": 0.1, "f": 0.05}})
    page.get_by_role("radio", name="Compare").check()
    expect(page.locator("#results .rank")).to_have_text(["1", "2", "=3", "=3"])
    expect(page.locator("#results rect").nth(1)).to_have_attribute("width", "50%")
    expect(page.locator("#comparison .name")).to_have_text(["a", "c", "etie", "fextra"])
    expect(page.locator("#agreement")).to_have_text("finds 3 of the 4")
    expect(page.locator("#missed a")).to_have_text(["b"])


@pytest.mark.parametrize("device", [{"viewport": {"width": 1200, "height": 500}}, PHONE])
def test_back_restores_the_scroll_and_the_open_explanation(visit, empty, device):
    edit(empty, *(("ann", f"Tea {number}", number) for number in range(1, 60)))
    page = visit(f"{empty}/?k=50", **device)
    page.locator("#results button").nth(39).click()
    link = page.locator("#why a").first
    link.scroll_into_view_if_needed()
    address, scroll = page.url, page.evaluate("scrollY")
    link.dispatch_event("click")
    expect(page.locator("#seeds small")).to_have_text("user")
    assert page.evaluate("scrollY") == 0 < scroll
    page.go_back()
    expect(page.locator("#why")).to_be_visible()
    eventually(lambda: page.evaluate("scrollY") == scroll)
    assert page.url == address


def test_each_list_says_that_it_is_loading_or_has_failed(visit, url):
    page, held = visit(url, refusals=True), []
    expect(results(page)).to_have_count(10)
    lists = [page.locator(f"#{name}") for name in ("results", "edges", "busiest", "runs")]
    page.route(re.compile("/v1/(top|neighbours|search|jobs)"), lambda route: held.append(route))
    page.reload()
    for each in lists:
        expect(each).to_contain_text("Loading…")
    refusal = {"status": 503, "json": {"error": {"code": "unavailable", "message": "too busy"}}}
    page.route(re.compile("/v1/(top|neighbours|search|jobs)"), lambda r: r.fulfill(**refusal))
    for route in held:
        route.fulfill(**refusal)
    for each in lists:
        expect(each).to_contain_text("Too busy.")
    page.unroute_all()
    expect(results(page)).to_have_count(10)
    expect(page.get_by_text("Too busy.")).to_have_count(0)


def test_an_unknown_seed_gets_suggestions(visit, empty):
    edit(empty, *TEA)
    page = visit(f"{empty}/?item=tea", refusals=True)
    page.locator("#refusal").get_by_role("link", name="Tea").click()
    expect(results(page)).to_have_text(["Milk", "Honey"])


def test_the_csv_keeps_ids_as_text(visit, empty):
    edit(empty, ("ann", "Tea"), ("ann", "=1+1", 3), ("ann", 'a,"b"\né', 2), ("ann", "-2", 2))
    page = visit(f"{empty}/?item=Tea")
    text = download(page, page.get_by_role("button", name="Save as CSV"))
    rows = [(row["rank"], row["id"]) for row in csv.DictReader(text.splitlines(keepends=True))]
    assert rows == [("1", "'=1+1"), ("2", "'-2"), ("2", 'a,"b"\né')]


def test_a_wikis_pages_link_to_it_if_its_address_is_known(visit, empty):
    edit(empty, ("ann", "Tea & ?"), item_tags=["ns:0", "wiki:enwiki"])
    edit(empty, ("ann", "dewiki:Tee"), item_tags=["ns:0", "wiki:dewiki"])
    edit(empty, ("ann", "Ours"), item_tags=["ns:0", "wiki:intranet"])
    page = visit(f"{empty}/?{urlencode({'item': 'Tea & ?'})}")
    expect(page.locator("#seeds small")).to_have_text("page")
    expect(page.locator("#size")).to_contain_text("1 editor · 3 pages")
    expect(page.locator(".out")).to_have_count(2)
    assert page.locator(".out").evaluate_all("links => links.map(link => link.href)") == [
        "https://en.wikipedia.org/w/index.php?title=Tea+%26+%3F",
        "https://de.wikipedia.org/w/index.php?title=Tee",
    ]


def test_a_script_in_a_title_is_text_and_fits_a_dark_phone(visit, empty):
    edit(empty, (SCRIPT, SCRIPT), (SCRIPT, "Plain"), (SCRIPT, SCRIPT + "!"), item_tags=[SCRIPT])
    page = visit(f"{empty}/?{urlencode({'item': SCRIPT, 'tag': SCRIPT, 'why': 'Plain'})}", **PHONE)
    expect(seeds(page)).to_have_text(SCRIPT)
    expect(results(page)).to_have_text([SCRIPT + "!", "Plain"])
    expect(page.locator("#why a")).to_have_text([SCRIPT])
    expect(page.locator("#neighbourhood text", has_text="W!")).to_have_count(1)
    page.locator("#search").fill("<scr")
    expect(page.locator("#search-matches bdi")).to_have_count(3)
    assert page.locator("body script, main img").count() == 0 and fits(page)
    ground = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert max(map(int, re.findall(r"\d+", ground))) < 64
