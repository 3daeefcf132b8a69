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


@pytest.fixture(scope="module")
def tab(browser):
    """One for nearly all the tests, since a new window costs as much as several pages."""
    page = browser.new_page(offline=True, reduced_motion="reduce")
    yield page
    page.close()


@pytest.fixture
def faults(tab):
    """A list that gathers whatever goes wrong in the tab."""
    found = []
    listeners = {
        "console": lambda message: message.type == "error" and found.append(message.text),
        "pageerror": lambda error: found.append(str(error)),
        # It is offline, so a request to the network is among these.
        "requestfailed": lambda request: found.append(f"failed {request.url}"),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield found
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)


def visit(tab, path, viewport=DESKTOP, scheme="light"):
    tab.set_viewport_size(viewport)
    tab.emulate_media(color_scheme=scheme)
    tab.goto(path.as_uri())
    tab.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }"
    )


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
def test_every_page_is_sound(request, tab, faults, which, scheme):
    site = request.getfixturevalue(which) / "html"
    pages = [
        path
        for path in sorted(site.rglob("*.html"))
        if not path.relative_to(site).parts[0].startswith("_")
    ]
    assert len(pages) >= 18
    if which == "own_book":  # the rest is the same in both
        computed = {*Project.find().chapters(), "index", "scorecard", "provenance"} - {"plain"}
        pages = [path for path in pages if path.stem in computed]
    found = {}
    viewport = DESKTOP
    for path in pages:
        faults.clear()
        visit(tab, path, viewport, scheme)
        seen = tab.evaluate(INSPECT)
        if which == "book":  # in the other size too, in which the next page then begins
            viewport = PHONE if viewport == DESKTOP else DESKTOP
            tab.set_viewport_size(viewport)
            tab.evaluate("document.getAnimations().forEach((each) => each.finish())")
            faults += tab.evaluate(INSPECT)["faults"]
        faults += seen["faults"] + [
            f"broken link {link}" for link in set(seen["links"]) if is_broken(link)
        ]
        found |= {path.name: list(faults)} if faults else {}
    assert found == {}


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE])
def test_the_explorer_shows_each_case_and_hour(tab, faults, book, viewport):
    losses = pd.read_csv(book / "results/tables/hourly_losses_kw.csv")
    visit(tab, book / "html/notebooks/hourly.html", viewport)
    drawings = set()
    for case, step in (("as shipped", 2), ("reconfigured", 13), ("renewables", 13), ("both", 20)):
        tab.locator(".explorer-case").select_option(label=case_name(case))
        tab.locator(".explorer input").fill(str(step))
        assert f"Loss {losses[case][step]:.1f} kW" in tab.locator(".explorer-status").inner_text()
        assert tab.locator(".explorer-time").inner_text().startswith(f"Hour {step + 1},")
        assert tab.locator(".explorer polyline[stroke-dasharray='2 3']").count() == 5
        drawings.add(tab.locator(".explorer svg").inner_html())
    assert len(drawings) == 4
    assert faults == []


def test_a_value_comes_by_pointer_tap_or_keyboard(browser, tmp_path):
    tab = browser.new_page(has_touch=True)
    net, day = op.read_network("example"), op.read_profiles("example")
    flow = op.load_flow(net, day)
    (path := tmp_path / "explorer.html").write_text(plot.explorer({"a": flow}, 7), "utf-8")
    visit(tab, path, PHONE)
    value, arrow = tab.locator(".explorer-value"), tab.locator("polygon").first.bounding_box()
    tab.mouse.move(arrow["x"] + arrow["width"] / 2, arrow["y"] + arrow["height"] / 2)
    assert value.inner_text().startswith(f"Branch L1: {flow.p_kw.iloc[7, 0]:.1f} kW from")
    tab.locator("circle[data-item='2']").tap()
    assert value.inner_text() == f"Bus {net.bus_labels[2]}: {flow.voltage_pu.iloc[7, 2]:.4f} pu"
    tab.locator(".explorer-item").press("ArrowDown")
    assert value.inner_text().startswith(f"Bus {net.bus_labels[3]}:")
    tab.close()


def test_on_a_phone_a_claim_leads_to_its_row_and_a_figure_to_its_file(tab, book):
    visit(tab, book / "html/scorecard.html", PHONE)
    right_edges = tab.locator("table.scorecard td:last-child").evaluate_all(
        "cells => cells.map(cell => cell.getBoundingClientRect().right)"
    )
    assert len(right_edges) == 38 and max(right_edges) <= PHONE["width"]
    assert tab.locator("ul.figures a").count() == 16
    card = pd.read_csv(book / "results/scorecard.csv")
    for chapter, claims in card.groupby("chapter"):
        tab.goto((book / f"html/notebooks/{chapter}.html").as_uri())
        for claim, link in zip(claims.claim, claims.link, strict=True):
            assert tab.locator(link[link.index("#") :]).inner_text().startswith(claim)
    tab.locator("#fig14 img").click()
    tab.wait_for_url("**/results/figures/fig14.svg")


def test_a_notebook_downloads_from_disk(tab, book):
    visit(tab, book / "html/notebooks/plain.html")
    with tab.expect_download() as download:
        tab.get_by_role("link", name="plain.ipynb").click()
    assert download.value.suggested_filename == "plain.ipynb"
    assert download.value.path().read_bytes() == (book / "notebooks/plain.ipynb").read_bytes()


def test_the_findings_fit_the_first_screen(tab, book):
    visit(tab, book / "html/index.html")
    box = tab.locator("ul.findings").bounding_box()
    with_findings = Project.find().chapters().keys() - {"plain"}
    assert tab.locator("ul.findings li").count() == len(with_findings)
    assert box["y"] + box["height"] <= DESKTOP["height"]


def test_the_menu_opens_on_a_phone(tab, book):
    from playwright.sync_api import expect

    visit(tab, book / "html/index.html", PHONE)
    tab.locator(".primary-toggle:visible").click()
    expect(
        tab.locator(".bd-sidebar-primary").get_by_role("link", name="Scorecard")
    ).to_be_in_viewport()


def test_labels_stay_text(tab, faults, own_book):
    visit(tab, own_book / "html/notebooks/dsm.html")
    assert "<b>$x$" in tab.locator("article").inner_text()
    visit(tab, own_book / "html/notebooks/hourly.html")
    assert {"</script>", "{ref}`x`", "007", "港口"} <= set(
        tab.locator(".explorer text").all_text_contents()
    )
    assert faults == []
