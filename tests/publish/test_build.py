import functools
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

from openpoint.io.bundled import DATA_VARIABLE, PACKAGE
from openpoint.model.errors import InputError
from openpoint.publish.cli import main
from openpoint.publish.job import make_job
from openpoint.publish.output import Output
from openpoint.study.project import Project, files_under, write_files


def test_a_build_a_rebuild_and_two_failures(project, command):
    out = project / "_build"
    write_files({"html/mine.txt": b"1", "results/tables/mine.csv": b"2", "notes.md": b"3"}, out)
    first = command("build", "-p", "locked", "[L2, T1]", "-p", "spread", "false")
    assert first.returncode == 0, first.stderr
    assert "[2/2]" in first.stdout
    assert pd.read_csv(out / "results/headline.csv").query("name == 'locked'").value.tolist() == [
        2,
        2,
    ]

    page = project / "book/index.md"
    page.write_text(page.read_text("utf-8") + "\nA new sentence.\n", "utf-8")
    second = command("build", "-p", "locked", "L2,T1", "-p", "spread", "no")
    assert second.stdout.count("skipped") == 2
    assert "A new sentence" in (out / "html/index.html").read_text("utf-8")
    good = files_under(out)
    assert [good[name] for name in ("html/mine.txt", "results/tables/mine.csv", "notes.md")] == [
        b"1",
        b"2",
        b"3",
    ]

    failed = command("build", "-p", "fail", "true")
    assert failed.returncode == 1
    assert "raise RuntimeError('as asked')\nRuntimeError: as asked" in failed.stderr
    assert "Traceback" not in failed.stderr
    page.write_text("# Title\n\n[broken](nowhere.md)\n", "utf-8")
    warned = command("build", "-p", "locked", "L2,T1", "-p", "spread", "no")
    assert warned.returncode == 1
    assert "nowhere" in warned.stderr
    assert files_under(out) == good


def test_each_of_the_four_causes_forces_a_rerun(project, command, tmp_path):
    shutil.copytree(project / "data/networks/example", project / "mine")
    shutil.copytree(PACKAGE, tmp_path / "lib/openpoint")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "lib")}
    arguments = ["run", "first", "-p", "network", "mine"]

    def ran():
        done = command(*arguments, env=environment)
        assert done.returncode == 0, done.stderr
        assert ("running" in done.stdout) != ("skipped" in done.stdout)
        return "running" in done.stdout

    def edit(path, old, new):
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")

    assert ran()
    edit(project / "notebooks/first.ipynb", "# first", "# A new title")
    assert not ran()
    cells = nbformat.read(project / "_build/notebooks/first.ipynb", 4).cells
    title, _carried_inputs, _, injected, body, _ = cells
    assert title.source == "# A new title"
    assert "mine" in injected.source and body.outputs
    edit(project / "mine/buses.csv", "900", "901")
    assert ran()
    assert "901" in (project / "_build/results/tables/first.csv").read_text("utf-8")
    edit(tmp_path / "lib/openpoint/model/errors.py", "Errors that", "Faults that")
    assert ran()

    def key(**given):  # a run is skipped just if its key is known
        return make_job(Project(project), project / "notebooks/first.ipynb", given).key

    keys = [key(), key(locked="L2")]
    edit(project / "notebooks/first.ipynb", "as asked", "as told")
    keys.append(key())
    edit(project / "data/assumptions.yml", "hour: 11", "hour: 12")
    assert len({*keys, key(), key()}) == 4


@pytest.mark.parametrize(
    "stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name
)
def test_an_interrupted_build_loses_nothing_and_leaves_no_kernel(project, command, tmp_path, stop):
    pause = tmp_path / "pause"
    write_files({"hold": b""}, pause)
    notebook = project / "notebooks/second.ipynb"
    notebook.write_text(
        notebook.read_text("utf-8").replace("spread = False", "spread = True"), "utf-8"
    )
    environment = os.environ | {"PAUSE_FOLDER": str(pause), "TMPDIR": str(tmp_path)}
    # A shell's background job ignores Ctrl-C, and would hand that down.
    hearing = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    build = command("build", "--jobs", 1, wait=False, env=environment, preexec_fn=hearing)
    try:
        kernel = psutil.Process(int(wait_for(lambda: list(pause.glob("[0-9]*")))[0].name))
        if stop == signal.SIGINT:
            rival = command("run", "first")
            assert (rival.returncode, "another build is writing here" in rival.stderr) == (2, True)
        build.send_signal(stop)
        assert build.wait(60) in (130, -signal.SIGKILL)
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
def test_bad_input_is_refused_before_any_notebook_starts(
    project, monkeypatch, capsys, arguments, words
):
    monkeypatch.chdir(project)
    monkeypatch.setenv(DATA_VARIABLE, "")  # so that what the command sets is undone
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert words in printed.err
    assert "running" not in printed.out


def test_another_python3_kernel_does_not_take_over(command, tmp_path):
    spec = {"argv": ["false", "{connection_file}"], "display_name": "other", "language": "python"}
    write_files({"kernels/python3/kernel.json": json.dumps(spec).encode()}, tmp_path)
    assert command("run", "first", env=os.environ | {"JUPYTER_PATH": str(tmp_path)}).returncode == 0


@pytest.mark.parametrize(
    ("given", "error"),
    [
        (["locked", "[L2, T1]", "-p", "spread", "false"], None),
        (["lokced", "L2"], "Did you mean 'locked'"),
    ],
)
def test_plain_papermill_gets_the_same_checks(project, given, error):
    line = [
        sys.executable,
        "-m",
        "papermill",
        "notebooks/first.ipynb",
        "out.ipynb",
        "-k",
        "python3",
        "-l",
        "python",
        "-p",
        *given,
    ]
    done = subprocess.run(line, cwd=project, capture_output=True, encoding="utf-8")
    if error:
        assert error in done.stderr
        assert not (project / "results").exists()
    else:
        assert (
            json.loads((project / "results/chapters/first.json").read_text("utf-8"))["headline"][
                "locked"
            ]
            == 2
        )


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
