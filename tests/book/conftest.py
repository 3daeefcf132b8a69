import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from in_process import openpoint, succeeded

import openpoint as op
from openpoint.io.bundled import ROOT
from openpoint.publish.cli import _parser
from openpoint.publish.job import make_job
from openpoint.publish.output import Output
from openpoint.publish.pdf import OFFLINE_FLAGS, find_browsers
from openpoint.study.project import Project

QUICK = "-p samples 100 -p effort 0.05 -p renewable_increases 0,0.5 -p reductions []"


def borrow_runs(out):
    runs = ".openpoint/runs"
    if (ROOT / "_build" / runs).is_dir():
        shutil.copytree(ROOT / "_build" / runs, out / runs)


def is_up_to_date(out):
    """Whether a book was built with the default parameters, from the files as they are now."""
    page, project = out / "html/index.html", Project(ROOT)
    keys = {name: make_job(project, path, {}).key for name, path in project.chapters().items()}
    if not page.is_file() or Output(out).read("chapters") != keys:
        return False
    sources = [*ROOT.glob("_*.yml"), *ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("book/**/*")]
    return all(path.stat().st_mtime < page.stat().st_mtime for path in sources)


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    """The real book: that of `make book`, or else a new one that borrows its notebook runs."""
    if is_up_to_date(ROOT / "_build"):
        return ROOT / "_build"
    out = tmp_path_factory.mktemp("book")
    borrow_runs(out)
    command = [sys.executable, "-m", "openpoint", "build", "--out", out]
    succeeded(subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8"))
    return out


@pytest.fixture(scope="session")
def own_book(tmp_path_factory):
    """What the commands of the own-feeder guide make, once the template has awkward labels."""
    folder = tmp_path_factory.mktemp("own")
    guide = (ROOT / "book/reference/own-feeder.md").read_text("utf-8")
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", guide, re.DOTALL):
        (folder / name).write_text(text, "utf-8")
    for line in re.findall(r"^openpoint (.*)", guide, re.MULTILINE):
        arguments = shlex.split(line)
        if arguments[0] == "build":
            borrow_runs(folder / "_build")  # that of the plain chapter serves any book
            succeeded(openpoint(*arguments, *QUICK.split(), cwd=folder))
        elif arguments[0] == "run":
            assert _parser().parse_args(arguments).notebook == "hourly"
        else:
            succeeded(openpoint(*arguments, cwd=folder))
        if line.startswith("import mine/lines.csv"):
            labels = {
                "Mill": "<b>$x$",
                "Hill": "{ref}`x`",
                "School": "</script>",
                "Substation": "007",
                "Harbour": "港口",
            }
            net = op.read_network(folder / "my_feeder")
            branches = net.branches.replace(labels).rename(index={"T1": "=1+1", "T2": "<i>$$y$$"})
            op.write_network(
                net.replace(buses=net.buses.rename(index=labels), branches=branches),
                folder / "my_feeder",
            )
    return folder / "_build"


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    try:
        path = find_browsers()[0]
    except op.InputError as error:
        (pytest.fail if os.environ.get("OPENPOINT_REQUIRE_BROWSER") else pytest.skip)(str(error))
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=list(OFFLINE_FLAGS))
