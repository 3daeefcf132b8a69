import json
import os
import shutil
import signal
import subprocess
import sys

import nbformat
import pandas as pd
import psutil
import pytest
from support import wait_for

from openpoint.model.errors import InputError
from openpoint.publish.job import make_job
from openpoint.publish.output import Output
from openpoint.study.project import Project, engine_digest, files_under, write_files


def edit(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def test_a_build_and_a_rebuild_that_fails(project, command):
    out = project / "_build"
    mine = {"html/mine.txt": b"1", "results/tables/mine.csv": b"2", "notes.md": b"3"}
    write_files(mine, out)
    first = command("build", "-p", "locked", "[L2, T1]", "-p", "spread", "false")
    assert first.returncode == 0, first.stderr
    assert "[2/2]" in first.stdout
    headline = pd.read_csv(out / "results/headline.csv")
    assert headline.query("name == 'locked'").value.tolist() == [2, 2]
    good = files_under(out)
    assert mine.items() <= good.items()

    (project / "book/index.md").write_text("# Title\n\n[broken](nowhere.md)\n", "utf-8")
    warned = command("build", "-p", "locked", "L2,T1", "-p", "spread", "no", processes=True)
    assert warned.stdout.count("skipped") == 2
    assert (warned.returncode, "nowhere" in warned.stderr) == (1, True)
    assert files_under(out) == good


def test_a_cell_that_fails_is_shown_and_no_other_kernel_takes_over(
    project, command, tmp_path, monkeypatch
):
    spec = {"argv": ["false", "{connection_file}"], "display_name": "other", "language": "python"}
    write_files({"kernels/python3/kernel.json": json.dumps(spec).encode()}, tmp_path)
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    failed = command("run", "first", "-p", "fail", "true", processes=True)
    assert failed.returncode == 1
    assert "raise RuntimeError('as asked')\nRuntimeError: as asked" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert files_under(project / "_build") == {}


def test_each_of_the_four_causes_forces_a_rerun(project, command, tmp_path, monkeypatch):
    shutil.copytree(project / "data/networks/example", project / "mine")

    def ran():
        done = command("run", "first", "-p", "network", "mine")
        assert done.returncode == 0, done.stderr
        assert ("running" in done.stdout) != ("skipped" in done.stdout)
        return "running" in done.stdout

    assert ran()
    edit(project / "notebooks/first.ipynb", "# first", "# A new title")
    assert not ran()
    cells = nbformat.read(project / "_build/notebooks/first.ipynb", 4).cells
    title, _carried_inputs, _, injected, *_ = cells
    assert title.source == "# A new title"
    assert "mine" in injected.source
    edit(project / "mine/buses.csv", "900", "901")
    assert ran()
    assert "901" in (project / "_build/results/tables/first.csv").read_text("utf-8")

    def key(**given):  # a run is skipped just if its key is known
        return make_job(Project(project), project / "notebooks/first.ipynb", given).key

    keys = [key(), key(locked="L2")]
    edit(project / "notebooks/first.ipynb", "as asked", "as told")
    keys.append(key())
    edit(project / "data/assumptions.yml", "hour: 11", "hour: 12")
    keys.append(key())
    monkeypatch.setattr("openpoint.study.project.PACKAGE", tmp_path / "engine")
    monkeypatch.setattr("openpoint.publish.job.engine_digest", engine_digest.__wrapped__)
    for code in (b"a = 1", b"a = 2"):
        write_files({"engine/model/errors.py": code}, tmp_path)
        keys.append(key())
    assert len({*keys, key()}) == 6


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name)
def test_an_interrupted_build_loses_nothing_and_leaves_no_kernel(project, command, tmp_path, stop):
    """The command turns SIGTERM into Ctrl-C, so that case stands for both."""
    pause = tmp_path / "pause"
    write_files({"hold": b""}, pause)
    edit(project / "notebooks/second.ipynb", "spread = False", "spread = True")
    first = nbformat.read(project / "notebooks/first.ipynb", 4)
    first.cells.pop()  # with no chapter to make, it is over in a moment
    nbformat.write(first, project / "notebooks/first.ipynb")
    build = subprocess.Popen(
        [sys.executable, "-m", "openpoint", "build", "--jobs", "1"],
        cwd=project,
        env=os.environ | {"PAUSE_FOLDER": str(pause), "TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
    )
    try:
        kernel = psutil.Process(int(wait_for(lambda: list(pause.glob("[0-9]*")))[0].name))
        rival = command("run", "first")
        assert (rival.returncode, "another build is writing here" in rival.stderr) == (2, True)
        build.send_signal(stop)
        assert build.wait(60) == (130 if stop == signal.SIGTERM else -signal.SIGKILL)
        wait_for(lambda: not kernel.is_running() or kernel.status() == psutil.STATUS_ZOMBIE, 30)
    finally:
        (pause / "hold").unlink()
        build.kill()
        build.communicate()
    assert not (project / "_build/html").exists()
    assert "first: unchanged, skipped" in command("run", "first").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["build", "-p", "netwrok", "x"], "Did you mean 'network'"),
        (["build", "-p", "seed", "-1"], "seed must be a whole number of at least 0"),
        (["build", "-p", "locked", "[L99]"], "unknown branch 'L99'"),
        (["run", "first", "-p", "seed", "1"], "unknown parameter 'seed'"),
        (["run", "frist"], "Did you mean 'first'"),
        (["build", "--out", "."], "notebooks/first.ipynb"),
        (["build", "-f", "none.yml"], "no such file"),
        (["init", "."], "there already"),
    ],
)
def test_bad_input_is_refused_before_any_notebook_starts(command, arguments, words):
    done = command(*arguments)
    assert (done.returncode, words in done.stderr) == (2, True)
    assert "running" not in done.stdout


def test_a_result_that_cannot_be_replaced_leaves_all_the_earlier_ones(tmp_path, monkeypatch):
    old = {"results/a": b"1", "results/open": b"1", "results/stale": b"1"}

    def move(source, target, move=shutil.move):
        if target.name == "open":
            raise PermissionError(13, "Permission denied", str(target))
        move(source, target)

    with Output(tmp_path) as output:
        output.publish(old, ("results/",))
        monkeypatch.setattr(shutil, "move", move)
        new = {"results/a": b"2", "results/b": b"2", "results/open": b"2"}
        with pytest.raises(OSError, match="open.*close it"):
            output.publish(new, ("results/",))
    assert files_under(tmp_path) == old


def test_only_our_own_untouched_files_are_ever_removed(tmp_path):
    with Output(tmp_path) as output:
        output.publish({"html/old": b"1", "html/edited": b"1", "results/kept": b"1"}, ("html/",))
        write_files({"html/edited": b"2", "html/theirs": b"3"}, tmp_path)
        output.publish({"html/new": b"4"}, ("html/",))
        with pytest.raises(InputError, match="html/theirs would be replaced"):
            output.publish({"html/new": b"5", "html/theirs": b"5"}, ("html/",))
    assert files_under(tmp_path) == {
        "html/edited": b"2",
        "html/new": b"4",
        "html/theirs": b"3",
        "results/kept": b"1",
    }
