import functools
from pathlib import Path
from urllib.parse import unquote, urlparse

import pandas as pd
import pytest

import openpoint as op
from openpoint import plot
from openpoint.plot.style import case_name
from openpoint.study.project import Project

pytestmark = pytest.mark.xdist_group("book")  # one process builds it
DESKTOP, PHONE = {"width": 1366, "height": 768}, {"width": 360, "height": 800}
INSPECT = r"""() => {
  const article = document.querySelector("article") ?? document.body;
  const all = (selector, root = article) => [...root.querySelectorAll(selector)];
  const prose = article.cloneNode(true);
  all("pre, code, script, .cell_output, .findings, .result, .math", prose)
    .forEach((node) => node.remove());
  return {
    links: all("a[href]", document).map((a) => a.href),
    faults: [
      ...all("img", document).filter((img) => !img.naturalWidth)
        .map((img) => `broken image ${img.src.slice(0, 80)}`),
      ...all("img").filter((img) => img.alt.length < 20).map(() => "an image without alt text"),
      ...all(".math").filter((m) => !m.querySelector("mjx-container"))
        .map((m) => `unrendered ${m.textContent}`),
      ...all("mjx-merror, .cell_output mjx-container").map((m) => `bad formula ${m.textContent}`),
      ...(prose.textContent.match(/\$\$|\\[a-z]+\{/g) ?? []).map((text) => `raw formula ${text}`),
      ...all(".cell_input pre")
        .filter((pre) => innerWidth > 1000 && pre.scrollWidth > pre.clientWidth)
        .map((pre) => `too wide: ${pre.textContent.slice(0, 40)}`),
      ...all("table.results th").filter((th) => th.textContent.includes("_"))
        .map((th) => `a header in code: ${th.textContent}`),
      ...(document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : []),
    ],
  };
}"""


def watched_tab(browser, viewport, scheme):
    """A tab, and a list that gathers whatever goes wrong in it."""
    options = {"color_scheme": scheme, "offline": True, "reduced_motion": "reduce"}
    page, faults = browser.new_page(viewport=viewport, **options), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    # It is offline, so a request to the network is among these.
    page.on("requestfailed", lambda request: faults.append(f"failed {request.url}"))
    return page, faults


def load(page, path):
    page.goto(path.as_uri())
    page.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }"
    )


def visit(browser, path, viewport=DESKTOP):
    page, faults = watched_tab(browser, viewport, "light")
    load(page, path)
    return page, faults


@functools.cache
def is_broken(link):
    parts = urlparse(link)
    if parts.scheme != "file":
        return False
    target = Path(unquote(parts.path))
    return not target.is_file() or (
        parts.fragment and f'id="{unquote(parts.fragment)}"' not in target.read_text("utf-8")
    )


@pytest.mark.parametrize(("which", "scheme"), [("book", "light"), ("own_book", "dark")])
def test_every_page_is_sound(request, browser, which, scheme):
    site = request.getfixturevalue(which) / "html"
    pages = [
        path
        for path in sorted(site.rglob("*.html"))
        if not path.relative_to(site).parts[0].startswith("_")
    ]
    assert len(pages) >= 18
    if which == "own_book":  # the manual is the same in both
        pages = [path for path in pages if path.parent.name != "reference" and path.stem != "plain"]
    found = {}
    page, faults = watched_tab(browser, DESKTOP, scheme)
    for path in pages:
        faults.clear()
        load(page, path)
        seen = page.evaluate(INSPECT)
        if which == "book":  # in the other size too, in which the next page then begins
            page.set_viewport_size(PHONE if page.viewport_size == DESKTOP else DESKTOP)
            page.wait_for_function("!document.getAnimations().length")
            faults += page.evaluate(INSPECT)["faults"]
        faults += seen["faults"] + [
            f"broken link {link}" for link in set(seen["links"]) if is_broken(link)
        ]
        found |= {path.name: list(faults)} if faults else {}
    page.close()
    assert found == {}


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE])
def test_the_explorer_shows_each_case_and_hour(browser, book, viewport):
    losses = pd.read_csv(book / "results/tables/hourly_losses_kw.csv")
    page, faults = visit(browser, book / "html/notebooks/hourly.html", viewport)
    drawings = set()
    for case, step in (("as shipped", 2), ("reconfigured", 13), ("renewables", 13), ("both", 20)):
        page.locator(".explorer-case").select_option(label=case_name(case))
        page.locator(".explorer input").fill(str(step))
        assert f"Loss {losses[case][step]:.1f} kW" in page.locator(".explorer-status").inner_text()
        assert page.locator(".explorer-time").inner_text().startswith(f"Hour {step + 1},")
        assert page.locator(".explorer polyline[stroke-dasharray='2 3']").count() == 5
        drawings.add(page.locator(".explorer svg").inner_html())
    assert len(drawings) == 4
    assert faults == []


def test_a_value_comes_by_pointer_tap_or_keyboard(browser, tmp_path):
    net, day = op.read_network("example"), op.read_profiles("example")
    flow = op.load_flow(net, day)
    (path := tmp_path / "explorer.html").write_text(plot.explorer({"a": flow}, 7), "utf-8")
    page = browser.new_page(viewport=PHONE, has_touch=True)
    page.goto(path.as_uri())
    value, arrow = page.locator(".explorer-value"), page.locator("polygon").first.bounding_box()
    page.mouse.move(arrow["x"] + arrow["width"] / 2, arrow["y"] + arrow["height"] / 2)
    assert value.inner_text().startswith(f"Branch L1: {flow.p_kw.iloc[7, 0]:.1f} kW from")
    page.locator("circle[data-item='2']").tap()
    assert value.inner_text() == f"Bus {net.bus_labels[2]}: {flow.voltage_pu.iloc[7, 2]:.4f} pu"
    page.locator(".explorer-item").press("ArrowDown")
    assert value.inner_text().startswith(f"Bus {net.bus_labels[3]}:")


def test_on_a_phone_a_claim_leads_to_its_row_and_a_figure_to_its_file(browser, book):
    page, _ = visit(browser, book / "html/scorecard.html", PHONE)
    right_edges = page.locator("table.scorecard td:last-child").evaluate_all(
        "cells => cells.map(cell => cell.getBoundingClientRect().right)"
    )
    assert len(right_edges) == 38 and max(right_edges) <= PHONE["width"]
    assert page.locator("ul.figures a").count() == 16
    card = pd.read_csv(book / "results/scorecard.csv")
    for chapter, claims in card.groupby("chapter"):
        page.goto((book / f"html/notebooks/{chapter}.html").as_uri())
        for claim, link in zip(claims.claim, claims.link, strict=True):
            assert page.locator(link[link.index("#") :]).inner_text().startswith(claim)
    page.locator("#fig14 img").click()
    page.wait_for_url("**/results/figures/fig14.svg")


def test_a_notebook_downloads_from_disk(browser, book):
    page, _ = visit(browser, book / "html/notebooks/plain.html")
    with page.expect_download() as download:
        page.get_by_role("link", name="plain.ipynb").click()
    assert download.value.suggested_filename == "plain.ipynb"
    assert download.value.path().read_bytes() == (book / "notebooks/plain.ipynb").read_bytes()


def test_the_findings_fit_the_first_screen(browser, book):
    page, _ = visit(browser, book / "html/index.html")
    box = page.locator("ul.findings").bounding_box()
    with_findings = Project.find().chapters().keys() - {"plain"}
    assert page.locator("ul.findings li").count() == len(with_findings)
    assert box["y"] + box["height"] <= DESKTOP["height"]


def test_the_menu_opens_on_a_phone(browser, book):
    from playwright.sync_api import expect

    page, _ = visit(browser, book / "html/index.html", PHONE)
    page.locator(".primary-toggle:visible").click()
    expect(
        page.locator(".bd-sidebar-primary").get_by_role("link", name="Scorecard")
    ).to_be_in_viewport()


def test_labels_stay_text(browser, own_book):
    page, faults = visit(browser, own_book / "html/notebooks/dsm.html")
    assert "<b>$x$" in page.locator("article").inner_text()
    page, more = visit(browser, own_book / "html/notebooks/hourly.html")
    assert {"</script>", "{ref}`x`", "007", "港口"} <= set(
        page.locator(".explorer text").all_text_contents()
    )
    assert faults + more == []
