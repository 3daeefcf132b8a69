import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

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


def test_a_sweep_records_a_failure_goes_on_and_resumes(project, command):
    losses = feeders(project, 3)
    broken = project / "feeders/<b>1.xlsx"
    whole = broken.read_bytes()
    broken.write_bytes(b"not a workbook")
    (project / "grid.yml").write_text("network: feeders/*.xlsx\nlocked: [[L2, T1]]\n", "utf-8")
    first = command("sweep", "first", "grid.yml")
    table = pd.read_csv(project / "_build/sweep.csv")
    assert first.returncode == 1
    assert table.status.tolist() == ["ok", "failed", "ok"]
    assert "not a readable xlsx" in table.failure[1]
    page = (project / "_build/sweep.html").read_text("utf-8")
    assert "&lt;b&gt;1.xlsx" in page
    assert "<b>" not in page

    broken.write_bytes(whole)
    second = command("sweep", "first", "grid.yml")
    assert second.returncode == 0
    assert "2 of them done before" in second.stdout
    assert "[1/1]" in second.stdout
    assert pd.read_csv(project / "_build/sweep.csv").loss_kw.tolist() == pytest.approx(losses)


def test_a_grid_is_multiplied_out(tmp_path):
    (tmp_path / "grid.yml").write_text("- {a: [1, 2], b: [x, 007], c: no}\n- {a: 3}\n", "utf-8")
    runs = read_grid(tmp_path / "grid.yml")
    assert runs[:2] == [{"a": "1", "b": "x", "c": "no"}, {"a": "1", "b": "007", "c": "no"}]
    assert len(runs) == 5


def test_a_bad_value_anywhere_in_the_grid_is_refused_first(project, command):
    (project / "grid.yml").write_text("seed: [1, 2, many]\n", "utf-8")
    done = command("sweep", "second", "grid.yml")
    assert (done.returncode, "'many'" in done.stderr) == (2, True)
    assert not (project / "_build").exists()


def test_a_cluster_that_shares_no_disk_and_loses_a_worker(project, command, tmp_path):
    from distributed import LocalCluster

    losses = feeders(project, 2)  # so that each result must find its own run
    (project / "grid.yml").write_text("network: feeders/*.xlsx\nspread: true\n", "utf-8")
    write_files({"doomed/hold": b"", "heir/nothing": b""}, tmp_path)
    workers = []

    def start_worker(folder):
        line = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        line += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PAUSE_FOLDER": str(folder), "TMPDIR": str(folder)}
        workers.append(
            subprocess.Popen(line, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        )

    def lose_a_worker():
        """Once it is inside the notebook. From then on, the client's files are out of reach."""
        try:
            wait_for(lambda: list(tmp_path.glob("doomed/[0-9]*")))
            for name in ("feeders", "notebooks", "data"):
                (project / name).rename(tmp_path / name)
        finally:
            workers[0].kill()
            start_worker(tmp_path / "heir")

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=0, **local) as cluster, ThreadPoolExecutor() as beside:
        try:
            start_worker(tmp_path / "doomed")
            wait_for(lambda: cluster.scheduler.workers)
            lost = beside.submit(lose_a_worker)
            done = command("sweep", "first", "grid.yml", "--scheduler", cluster.scheduler_address)
            lost.result()
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert "[2/2]" in done.stdout
    assert len(list(tmp_path.glob("heir/[0-9]*"))) == 2
    assert pd.read_csv(project / "_build/sweep.csv").loss_kw.tolist() == pytest.approx(losses)
