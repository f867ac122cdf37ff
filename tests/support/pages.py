"""What a visitor does on the page, and the edges that the page's tests need."""

from servers import get, post

SCRIPT = "<script>alert(1)</script><img src=x> & #?" + "W" * 200
PHONE = {"viewport": {"width": 375, "height": 700}, "color_scheme": "dark"}


def edit(url, *edges, **tags):
    rows = [dict(zip(("user", "item", "weight"), edge, strict=False), **tags) for edge in edges]
    _, receipt = post(url, "/v1/edges", rows)
    get(url, f"/v1/stats?after={receipt['position']}")


def results(page):
    return page.locator("#results .name a[href^='?']")


def seeds(page):
    return page.locator("#seeds bdi")


def start(page, job, **fields):
    page.get_by_role("radio", name=job, exact=True).check()
    for name, value in fields.items():
        page.locator(f"form[data-job]:visible [name={name}]").fill(value)
    page.get_by_role("button", name="Start").press("Enter")


def download(page, button):
    with page.expect_download() as started:
        button.click()
    return started.value.path().read_text()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
