import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import openpoint as op
from openpoint.io.bundled import ROOT
from openpoint.publish.cli import _dispatch, _parser
from openpoint.publish.pdf import OFFLINE_FLAGS, find_browsers

QUICK = "-p samples 100 -p effort 0.05 -p renewable_increases 0,0.5 -p reductions []"


def borrow_runs(out):
    runs = ".openpoint/runs"
    if (ROOT / "_build" / runs).is_dir():
        shutil.copytree(ROOT / "_build" / runs, out / runs)


def run(arguments, folder):
    done = subprocess.run(
        [sys.executable, "-m", "openpoint", *arguments],
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture
def openpoint():
    return run


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    """The real book. It borrows the notebook runs of `make book`, and leaves that book alone."""
    out = tmp_path_factory.mktemp("book")
    borrow_runs(out)
    run(["build", "--out", str(out)], ROOT)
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
            run([*arguments, *QUICK.split()], folder)
        elif arguments[0] == "run":
            assert _parser().parse_args(arguments).notebook == "hourly"
        else:
            with contextlib.chdir(folder):
                assert _dispatch(_parser().parse_args(arguments)) == 0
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
