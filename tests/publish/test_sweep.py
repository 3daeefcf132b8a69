import os
import subprocess
import sys

import pandas as pd
import pytest
from support import wait_for

import openpoint as op
from openpoint.publish.sweep import read_grid
from openpoint.study.project import write_files


def feeders(project, count):
    nets = [op.read_network("example").scaled(load=1 + number / 10) for number in range(count)]
    for number, net in enumerate(nets):
        op.write_network(net, project / f"feeders/<b>{number}.xlsx")
    return [op.load_flow(net).loss_kw for net in nets]


def test_a_sweep_records_a_failure_goes_on_and_resumes(project, command_here):
    losses = feeders(project, 3)
    broken = project / "feeders/<b>1.xlsx"
    whole = broken.read_bytes()
    broken.write_bytes(b"not a workbook")
    (project / "grid.yml").write_text("network: feeders/*.xlsx\nlocked: [[L2, T1]]\n", "utf-8")
    first = command_here("sweep", "first", "grid.yml")
    table = pd.read_csv(project / "_build/sweep.csv")
    assert first.returncode == 1
    assert table.status.tolist() == ["ok", "failed", "ok"]
    assert "not a readable xlsx" in table.failure[1]
    page = (project / "_build/sweep.html").read_text("utf-8")
    assert "&lt;b&gt;1.xlsx" in page
    assert "<b>" not in page

    broken.write_bytes(whole)
    second = command_here("sweep", "first", "grid.yml")
    assert second.returncode == 0
    assert "2 of them done before" in second.stdout
    assert "[1/1]" in second.stdout
    assert pd.read_csv(project / "_build/sweep.csv").loss_kw.tolist() == pytest.approx(losses)


def test_a_grid_is_multiplied_out(tmp_path):
    (tmp_path / "grid.yml").write_text("- {a: [1, 2], b: [x, 007], c: no}\n- {a: 3}\n", "utf-8")
    runs = read_grid(tmp_path / "grid.yml")
    assert runs[:2] == [{"a": "1", "b": "x", "c": "no"}, {"a": "1", "b": "007", "c": "no"}]
    assert len(runs) == 5


def test_a_bad_value_anywhere_in_the_grid_is_refused_first(project, command_here):
    (project / "grid.yml").write_text("seed: [1, 2, many]\n", "utf-8")
    done = command_here("sweep", "second", "grid.yml")
    assert (done.returncode, "'many'" in done.stderr) == (2, True)
    assert not (project / "_build").exists()


def test_a_cluster_that_shares_no_disk_and_loses_a_worker(project, command, tmp_path):
    from distributed import LocalCluster

    losses = feeders(project, 2)
    (project / "grid.yml").write_text("network: feeders/*.xlsx\nspread: true\n", "utf-8")
    pauses = [tmp_path / f"worker{number}" for number in range(2)]
    options = {
        "n_workers": 0,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_port": 0,
    }
    with LocalCluster(**options) as cluster:
        processes = []
        try:
            for pause in pauses:
                write_files({"hold": b""}, pause)
                line = [
                    sys.executable,
                    "-m",
                    "distributed.cli.dask_worker",
                    cluster.scheduler_address,
                ]
                line += [
                    "--host",
                    "127.0.0.1",
                    "--nthreads",
                    "1",
                    "--no-nanny",
                    "--no-dashboard",
                    "--dashboard-address",
                    "127.0.0.1:0",
                ]
                environment = os.environ | {"PAUSE_FOLDER": str(pause), "TMPDIR": str(pause)}
                processes.append(
                    subprocess.Popen(line, cwd=pause, env=environment, stderr=subprocess.DEVNULL)
                )
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            client = command(
                "sweep", "first", "grid.yml", "--scheduler", cluster.scheduler_address, wait=False
            )
            processes.append(client)
            wait_for(lambda: all(list(pause.glob("[0-9]*")) for pause in pauses))
            # Both workers are inside a notebook. From here on, the client's files are out of reach.
            for name in ("feeders", "notebooks", "data"):
                (project / name).rename(tmp_path / name)
            processes[0].kill()
            (pauses[1] / "hold").unlink()
            assert "[2/2]" in client.communicate(timeout=180)[0]
        finally:
            for process in processes:
                process.kill()
                process.wait()
    assert len(list(pauses[1].glob("[0-9]*"))) == 2
    assert pd.read_csv(project / "_build/sweep.csv").loss_kw.tolist() == pytest.approx(losses)
