"""One chapter in JupyterLab, as `make lab` opens it."""

import importlib.util
import json
import os
import subprocess
import sys
import time

import nbformat
import pytest

from openpoint.io.bundled import ROOT

pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("jupyterlab"), reason="needs JupyterLab"),
    pytest.mark.xdist_group("book"),  # whose browser it shares
]


@pytest.fixture
def lab(tmp_path):
    """The address of the first cells of dsm.ipynb, on a server with none of the user's settings."""
    notebook = nbformat.read(ROOT / "notebooks/dsm.ipynb", 4)
    notebook.cells = [cell for cell in notebook.cells if cell.cell_type == "code"][:2]
    notebook.cells.append(nbformat.v4.new_code_cell('chapter.finding("On", chapter.case.net.name)'))
    nbformat.write(notebook, tmp_path / "dsm.ipynb")
    private = tmp_path / ".jupyter"
    folders = {f"JUPYTER_{kind}_DIR": str(private) for kind in ("CONFIG", "DATA", "RUNTIME")}
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | folders) as server:
        try:
            while not list(private.glob("jpserver-*-open.html")):
                assert server.poll() is None
                time.sleep(0.2)
            found = json.loads(next(private.glob("jpserver-*.json")).read_text("utf-8"))
            yield f"{found['url']}lab/tree/dsm.ipynb?token={found['token']}"
        finally:
            server.terminate()


def test_a_chapter_runs_with_a_changed_parameter(browser, lab, tmp_path):
    page = browser.new_page(viewport={"width": 1366, "height": 900})
    page.set_default_timeout(120_000)
    page.goto(lab)
    page.get_by_text("| Idle").wait_for()
    page.locator(".jp-CodeCell .cm-content").first.click()
    page.keyboard.press("ControlOrMeta+End")
    page.keyboard.insert_text('\nnetwork = "example"')
    page.locator(".lm-MenuBar").get_by_text("Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    finding = page.locator(".jp-OutputArea p.finding")
    finding.wait_for(state="attached")

    record = json.loads((tmp_path / "results/chapters/dsm.json").read_text("utf-8"))
    assert record["network"] == "example"
    assert finding.text_content() == " ".join(record["findings"][0])
    page.close()
