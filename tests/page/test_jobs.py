"""Starting, following and reading jobs on the page."""

from itertools import product

from pages import PHONE, SCRIPT, download, edit, fits, start
from playwright.sync_api import expect

from nearflow import Client
from nearflow.algorithms.motifs.patterns import PATTERNS

GROUPS = *product(["ann", "bob", "cy"], ["Tea", "Milk"]), *product(["x", "y", "z", "w"], "ABC")


def test_a_running_job_outlasts_a_reload_and_can_be_cancelled_and_removed(visit, empty):
    edit(empty, *GROUPS)
    page = visit(empty)
    start(page, "Small world", nodes="20000000", k="10")
    expect(page.locator(".run progress")).to_be_visible()
    page.reload()
    run = page.locator(".run")
    expect(run).to_contain_text("Nodes 20000000 · Links a side 10")
    run.get_by_role("button", name="Cancel").click()
    expect(run.get_by_role("status")).to_have_text("Cancelled")
    run.get_by_role("button", name="Remove").click()
    expect(page.get_by_text("This server has no jobs yet.")).to_be_visible()


def test_groups_are_shown_by_their_leaders_whoever_started_the_job(visit, empty):
    edit(empty, *GROUPS)
    with Client(empty) as client:
        client.job("communities")
    page = visit(empty)
    expect(page.locator(".run")).to_contain_text("on the live graph (12 nodes, 18 edges)")
    page.get_by_role("button", name="Show").click()
    leaders = page.locator(".groups li").nth(1).locator("a")
    expect(leaders).to_have_text(["Milk", "Tea", "ann", "bob", "cy"])
    start(page, "Clusters")
    expect(leaders).to_have_text(["ann", "bob", "cy"])
    page.reload()
    expect(page.locator(".groups b")).to_have_text(["4", "3"])
    assert len(download(page, page.get_by_role("button", name="Download").first).split()) == 8
    leaders.first.click()
    expect(page.locator("#seeds")).to_have_text("user ann")


def test_the_ends_of_a_path_are_searched_for(visit, empty):
    edit(empty, (SCRIPT, SCRIPT), (SCRIPT, "Plain"))
    page = visit(f"{empty}/?item=Plain", **PHONE)
    start(page, "Path", to="nobody")
    expect(page.locator("#job-problem")).to_have_text("“To”: no item or user is called “nobody”.")
    page.get_by_label("To", exact=True).fill("alert")
    page.locator("#to-matches li", has_text="item ·").click()
    start(page, "Path")
    expect(page.locator(".path li")).to_have_text(["Plainitem", f"{SCRIPT}user", f"{SCRIPT}item"])
    assert page.locator("body script, main img").count() == 0 and fits(page)


def test_errors_name_the_forms_fields_and_go_when_those_change(visit, empty):
    page = visit(empty, refusals=True)
    problem = page.locator("#job-problem")
    for job, fields, words in (
        ("Small world", {"nodes": "3"}, "or a smaller “Links a side”."),
        ("Small world", {"nodes": "1e10"}, "“Nodes” must be at most 4294967295."),
        ("Clusters", {"epsilon": "0"}, "“Similarity ε” must be a decimal above 0"),
        ("Clusters", {"epsilon": "0.5", "mu": "1.5"}, "“Neighbours μ”: "),
    ):
        start(page, job, **fields)
        expect(problem).to_contain_text(words)
    page.get_by_label("Neighbours μ").fill("2")
    expect(problem).to_be_empty()
    start(page, "Small world", nodes="20", k="2")
    expect(page.locator(".run svg line")).to_have_count(40)


def test_patterns_are_drawn_beside_counts_that_keep_every_digit(visit, empty):
    count = 66_664_666_684_999_950_001
    result = {p.key: {"name": p.name, "induced": count, "subgraphs": 2**53 + 1} for p in PATTERNS}
    outcome = {"id": "1", "job": "motifs", "status": "done", "seconds": 0.1, "result": result}
    page = visit(f"{empty}/?job=1", **PHONE)
    page.route("**/v1/jobs?*", lambda route: route.fulfill(json={"jobs": [outcome]}))
    page.reload()
    cards = page.locator(".patterns li")
    expect(cards).to_have_text([f"{p.name}{count:,}{2**53 + 1:,} in all" for p in PATTERNS])
    drawn = cards.evaluate_all("cards => cards.map(card => card.querySelectorAll('line').length)")
    assert drawn == [len(pattern.edges) for pattern in PATTERNS]
    assert fits(page)
