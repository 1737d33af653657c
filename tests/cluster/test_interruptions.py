"""Pauses, signals and workers short of memory, with the product's waits cut short."""

import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client, LocalCluster
from distributed.core import Status

import campaign
from campaign.cluster import scheduler
from campaign.cluster.connection import Connection
from campaign.cluster.interrupts import AwakeClock, uninterrupted
from campaign.errors import WorkError
from tests.cluster.batch.test_jobs import SPEC, queue_that_runs_nothing
from tests.helpers import ROOT, cli, write
from tests.processes import kill, start_submit, wait_for

STORE = Path("store.zarr")
SMALL = 'class = "P"\nsampling_rate = 800\ntrials = 1\n[[test]]\nkind = "latency"\n[[estimator]]\n'


def test_the_clock_leaves_out_a_pause(monkeypatch):
    readings = iter([100, 100.5, 101.5, 86_500, 86_501])
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: next(readings))
        awake = AwakeClock()
        seconds = [awake.now() for _ in range(4)]
    assert seconds == [0.5, 1.5, 3.5, 4.5]


@pytest.mark.parametrize(("presses", "steps"), [(1, [0, "end"]), (2, [0])])
def test_ctrl_c_is_put_off_unless_repeated(presses, steps):
    def press():
        with uninterrupted():
            for number in range(presses):
                signal.raise_signal(signal.SIGINT)
                done.append(number)
            done.append("end")

    done, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            press()
        assert (done, signal.getsignal(signal.SIGINT)) == (steps, signal.default_int_handler)
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_a_pause_longer_than_every_time_limit_costs_nothing(tmp_path):
    """Every process stops, as on a sleeping machine. Dask's limit for a worker's heartbeat cannot go below 5 s."""
    code = f"""
        import pathlib, time
        def estimate(x, sampling_rate, nominal_frequency):
            pathlib.Path(r"{tmp_path}/began").touch()
            while not pathlib.Path(r"{tmp_path}/go").exists():
                time.sleep(0.01)
            return 1, 50, 0
        """
    write(tmp_path / "own.py", code)
    spec = write(tmp_path / "s.toml", SMALL + 'algorithm = "own.py:estimate"\ncycles = 1\ntime_limit = 5')
    program = "from campaign.cluster import scheduler; scheduler._SILENCE_SECONDS = 5; import campaign.__main__"
    process = subprocess.Popen(
        [sys.executable, "-c", program, "submit", spec, "--out", STORE, "--workers", "1"],
        env=os.environ | {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "5s"},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        wait_for((tmp_path / "began").exists)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        for member in family:
            member.suspend()
        time.sleep(5.5)
        for member in family:
            member.resume()
        time.sleep(0.3)
        (tmp_path / "go").touch()
        log = process.communicate(timeout=60)[1]
    finally:
        kill(process)
    assert (process.returncode, "failed" in log, "Traceback" in log) == (0, False, False), log
    assert not campaign.summarize(campaign.open_results(STORE))["missing"].any()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["forkserver", "spawn_main"])
def test_ctrl_c_while_workers_start_is_quiet_and_leaves_none(tmp_path, method):
    if method == "forkserver" and sys.platform != "linux":
        pytest.skip("only Linux has a fork server")
    temporary = tmp_path / ("too long for the name of a socket " * 4)
    temporary.mkdir()
    env = os.environ if method == "forkserver" else os.environ | {"TMPDIR": str(temporary)}
    process = start_submit(SPEC, "--workers", 1, env=env)

    def importing():
        children = [child for child in psutil.Process(process.pid).children() if method in str(child.cmdline())]
        return [child for child in children if child.cpu_times().user > 0.1]

    children = wait_for(importing)
    os.killpg(process.pid, signal.SIGINT)
    lines = process.communicate(timeout=60)[1].splitlines()
    assert (process.returncode, lines[-1]) == (130, "Interrupted."), lines
    assert all(line.startswith(("Computing", "What was computed")) for line in lines[:-1]), lines
    assert not psutil.wait_procs(children, timeout=10)[1]


@pytest.mark.slow
def test_forked_workers_ignore_the_current_folder_and_keep_the_environment(tmp_path):
    write(Path("yaml.py"), "raise SystemExit('the wrong yaml')")
    code = """
        import os
        def estimate(x, sampling_rate, nominal_frequency):
            assert "PYTHONSAFEPATH" not in os.environ and "CAMPAIGN_ENVIRONMENT_TO_RESTORE" not in os.environ
            return 1, 50, 0
        """
    write(tmp_path / "own" / "own.py", code)
    spec = write(tmp_path / "own" / "s.toml", SMALL + 'algorithm = "own.py:estimate"\ncycles = 1')
    as_installed = [sys.executable, "-c", "import sys; del sys.path[0]; import campaign.__main__"]
    done = subprocess.run([*as_installed, "submit", spec, "--workers", "1"], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_closing_the_terminal_cancels_every_job_even_one_being_submitted(tmp_path):
    queue_that_runs_nothing(tmp_path, "echo $last")
    write(tmp_path / "sbatch", f"#!/bin/bash\necho $$ >> {tmp_path}/jobs\nsleep 0.5\necho $$\n")
    write(tmp_path / "scancel", f"#!/bin/bash\nsleep 0.2\necho $1 >> {tmp_path}/cancelled\n")
    file = write(tmp_path / "c.toml", 'kind = "slurm"\njobs = 2\ncores = 2\nmemory = "4 GB"\ninterface = "lo"')
    window, terminal = pty.openpty()
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    process = start_submit(SPEC, "--cluster", file, stdout=terminal, stderr=terminal, env=env)
    os.close(terminal)
    wait_for((tmp_path / "jobs").exists)
    os.close(window)

    def hung_up():
        os.killpg(process.pid, signal.SIGHUP)
        return process.poll() is not None

    wait_for(hung_up)
    submitted, cancelled = (sorted((tmp_path / name).read_text().split()) for name in ("jobs", "cancelled"))
    assert (process.returncode, len(submitted), cancelled) == (130, 2, submitted)


@pytest.mark.slow
def test_a_disowned_campaign_finishes_after_its_terminal_closes(tmp_path):
    code = f"""
        import pathlib, time
        def estimate(x):
            pathlib.Path(r"{tmp_path}/began").touch()
            while not pathlib.Path(r"{tmp_path}/go").exists():
                time.sleep(0.01)
            return 1, 50, 0
        """
    write(tmp_path / "own.py", code)
    spec = write(tmp_path / "s.toml", SMALL + 'algorithm = "own.py:estimate"\ncycles = 1')
    window, terminal = pty.openpty()
    process = start_submit(
        spec, "--out", STORE, "--workers", 1, stdout=terminal, stderr=terminal, hang_up=signal.SIG_IGN
    )
    os.close(terminal)
    try:
        wait_for((tmp_path / "began").exists)
        os.close(window)
        (tmp_path / "go").touch()
        assert process.wait(60) == 0
    finally:
        kill(process)
    assert cli("status", STORE).exit_code == 0


def test_a_hangup_stays_ignored_under_nohup():
    program = (
        "from signal import *; from campaign.cluster.interrupts import handle_stop_signals\n"
        "signal(SIGHUP, SIG_IGN); handle_stop_signals(); raise_signal(SIGHUP)"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0


def cluster_in_this_process(workers, **options):
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **loopback, **options)


@pytest.mark.slow
def test_a_day_s_pause_counts_neither_as_silence_nor_towards_the_wait(monkeypatch):
    """Real silence still does: time then passes in small steps, and the scheduler does not answer."""
    machine, said = SimpleNamespace(seconds=0.0, monotonic=lambda: machine.seconds), []
    monkeypatch.setattr("campaign.cluster.interrupts.time", machine)
    with cluster_in_this_process(0) as cluster, Client(cluster, set_as_default=False) as client:
        watched = scheduler.Scheduler(Connection(client), 30, said.append)

        def after(seconds):
            machine.seconds += seconds
            watched.watch()
            return said

        after(86_400)
        after(86_400)  # the first may have found an answer waiting
        assert "Waiting up to 30 s" in wait_for(lambda: after(0))[0]
        monkeypatch.setattr(watched, "_poll_result", lambda now: None)
        for _ in range(60):
            after(1)
        with pytest.raises(WorkError, match="lost the Dask scheduler"):
            after(1)
        watched.close()


@pytest.mark.slow
def test_workers_paused_for_memory_are_named_within_the_wait(tmp_path):
    spec = write(tmp_path / "s.toml", SMALL + 'algorithm = "tft"')
    with cluster_in_this_process(1, memory_limit="10 MiB") as cluster:
        wait_for(lambda: not cluster.scheduler.running)
        result = cli("submit", spec, "--scheduler", cluster.scheduler_address, "--wait", 1)
    assert result.exit_code == 3
    assert "1 worker is paused for lack of memory, with a limit of 10.00 MiB. Raise" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("missing_call", [None, "processing"])
def test_a_unit_that_waits_on_a_paused_worker_goes_to_another(tmp_path, monkeypatch, capsys, missing_call):
    """The first worker to be sent a unit pauses just as it arrives."""
    monkeypatch.setattr(scheduler, "_PAUSED_SECONDS", 0.5)
    paused = []

    def pause_if_first(worker):
        receive = worker.stream_handlers["compute-task"]

        def pausing(**message):
            if not paused:
                paused.append(worker)
                worker.status = Status.paused
            receive(**message)

        worker.stream_handlers["compute-task"] = pausing

    with cluster_in_this_process(2, memory_limit=0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.scheduler.handlers.pop(missing_call, None)
        for worker in cluster.workers.values():
            pause_if_first(worker)
        tree = campaign.submit(write(tmp_path / "s.toml", SMALL + 'algorithm = "tft"'), STORE, client)
        assert paused[0].state.executed_count == 0
    assert campaign.summarize(tree)["verdict"].tolist() == ["pass"]
    assert "1 worker is paused" in capsys.readouterr().err
