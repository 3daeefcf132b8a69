import pytest

import openpoint as op
from openpoint.publish.build import build
from openpoint.publish.runner import Outcome
from openpoint.publish.sweep import sweep
from openpoint.study.project import Project


def without_a_kernel(jobs, workers, on_start=lambda job: None):
    for job in jobs:
        print("at work")
        on_start(job)
        yield job, Outcome({"notebook.ipynb": job.notebook, "run.json": b"{}"})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("module", ["build", "sweep"])
def test_notes_come_once_and_first_even_if_runs_are_cached(project, monkeypatch, capsys, module):
    monkeypatch.setattr(f"openpoint.publish.{module}.execute_locally", without_a_kernel)
    monkeypatch.setattr("openpoint.publish.build.render", lambda *_: {"index.html": b""})
    op.write_network(op.read_network("example"), project / "mine")
    buses = project / "mine/buses.csv"
    buses.write_text(
        "".join(f"{line},Owner\n" for line in buses.read_text("utf-8").splitlines()), "utf-8"
    )
    (project / "grid.yml").write_text("locked: [L2, T1]\n", "utf-8")
    given, out = {"network": str(project / "mine")}, project / "_build"
    for runs in (2, 0):
        if module == "build":
            build(Project(project), given, out)
        else:
            sweep(Project(project), "first", project / "grid.yml", given, out)
        before, *during = capsys.readouterr().out.split("at work")
        assert before.count("'Owner' are not used") == 1
        assert len(during) == runs
