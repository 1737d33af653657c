"""The processes that run users' code: how many start, their memory, their folder and their end."""

import io
import math
import os
import shutil
import subprocess
import sys
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import campaign
from campaign.plugins.c.compiler import split_command
from campaign.plugins.process import clock, memory, pool
from campaign.plugins.process.lifetime import describe_ending
from campaign.plugins.process.output import ENDED, OutputReader
from campaign.plugins.wire import MARK
from campaign.run import plan
from campaign.store.reader import Store
from tests.helpers import (
    ROOT,
    as_before_the_state_probe,
    needs,
    python_in_its_own_process,
    spec_of,
    submit_here,
    worst,
    write,
)
from tests.processes import wait_for

NOMINAL = {"kind": "frequency", "frequency": 50}
OWN = {"algorithm": "own.py:estimate", "cycles": 1}
MEGABYTE = 2**20


@python_in_its_own_process()
def failure_of(source, **keys):
    write(Path("own.py"), source)
    submit_here(spec_of(OWN, NOMINAL, duration=0.1, trials=1, **keys), "out.zarr")
    (failure,) = Store("out.zarr").failures()
    return failure


@pytest.mark.slow
@python_in_its_own_process()
@as_before_the_state_probe()
def test_each_plug_in_starts_once_however_many_there_are(tmp_path, monkeypatch):
    for module in (pool, plan):
        monkeypatch.setattr(module, "PROCESSES_PER_THREAD", 2)
    for k in range(3):
        source = f"open(r'{tmp_path}/starts', 'a').write('{k}')\ndef estimate(x, a, b): return 1, 50 + {k}, 0"
        write(tmp_path / f"own{k}.py", source)
    estimators = [{"algorithm": [f"own{k}.py:estimate" for k in range(3)], "cycles": 1}, "tft"]
    tests = [{"kind": "frequency", "frequency": [49, 50]}, {"kind": "magnitude", "magnitude": [0.9, 1]}]
    assert submit_here(spec_of(estimators, tests, duration=0.1), "out.zarr") == 4 * 4 * 2
    assert Path("starts").read_text() == "012"
    errors = campaign.open_results("out.zarr")["P/50fps/magnitude/fe"].values.reshape(4, -1)
    assert errors.max(axis=1) == pytest.approx([0, 1, 2, 0], abs=1e-3)


def test_a_line_without_end_is_not_held_in_memory():
    stream = io.BytesIO(b"x" * 20 * MEGABYTE + f"\n{MARK}going\nlast words".encode())
    tracemalloc.start()
    output = OutputReader(stream)
    replies = [output.next_reply(10), output.next_reply(10)]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert replies == [("going", ""), ENDED]
    assert output.last_printed() == ["x" * 300, "last words"]
    assert peak < MEGABYTE


def test_a_huge_error_message_still_points_into_the_code():
    message = failure_of("def estimate(x, a, b):\n  raise ValueError('x' * 10**6)").message
    assert '"own.py", line 2' in message
    assert len(message) < 3000


def test_code_may_print_any_letter_whatever_the_code_page(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    failure = failure_of("import os\ndef estimate(x, a, b):\n  print('φ', flush=True)\n  os._exit(1)")
    assert failure.message.endswith("status 1.\nφ")


@pytest.mark.slow
def test_a_leak_is_bounded_and_costs_no_record(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "ALLOWANCE", 40 * MEGABYTE)
    source = """
        kept = []
        def estimate(x, a, b):
            kept.append(b"x" * 2**20)
            return 1, 50 + len(kept), 0
        """
    write(tmp_path / "own.py", source)
    most_megabytes_kept = worst(OWN, NOMINAL, duration=0.1, trials=30)["fe"]  # of 150 in all
    assert 40 <= most_megabytes_kept <= 40 * 1.5 + 5  # a last request, and the first record


@pytest.mark.slow
def test_a_leak_that_would_fill_the_machine_within_a_trial_is_stopped(monkeypatch):
    monkeypatch.setattr(memory, "ALLOWANCE", 100 * MEGABYTE)
    monkeypatch.setattr(memory, "LEAST_FREE", math.inf)
    failure = failure_of("import time\ndef estimate(x, a, b):\n  kept = b'x' * 2**27\n  time.sleep(100)")
    assert "MB more memory for one trial" in failure.message
    assert "Look for a leak" in failure.message


def test_a_crash_with_a_forked_child_is_named_as_a_crash():
    source = "import os, time\ndef estimate(x, a, b):\n  if os.fork() == 0: time.sleep(100)\n  os.abort()"
    failure = failure_of(source, time_limit=20)
    assert failure.cause == "crash"
    assert "SIGABRT" in failure.message
    assert '"own.py", line 4' in failure.message


def test_a_fork_that_exits_does_not_answer_for_its_parent(tmp_path):
    source = "import os, sys\ndef estimate(x, a, b):\n  if os.fork() == 0: sys.exit()\n  os.wait()\n  return 1, 51, 0"
    write(tmp_path / "own.py", source)
    assert worst(OWN, NOMINAL, duration=0.1)["fe"] == 1


@pytest.mark.parametrize(
    ("status", "words"),
    [(0xC0000005, "Access violation"), (-9, "memory runs out"), (-40, "signal 40"), (3, "status 3")],
)
def test_an_exit_status_is_put_in_words(status, words):
    assert words in describe_ending(status)


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def worker_command(estimator, **keys):
    spec = spec_of(estimator, NOMINAL, **{"duration": 0.1} | keys)
    program = f"from tests.helpers import *\nwith python_in_its_own_process(): submit_here({spec!r}, 'out.zarr')"
    return [sys.executable, "-c", program]


@pytest.mark.slow
def test_nothing_outlives_a_killed_worker(tmp_path):
    source = f"""
        import os, subprocess, time
        def estimate(x, a, b):
            helper = subprocess.Popen(["sleep", "100"])
            with open("pids", "w") as file:
                print(os.getpid(), helper.pid, file=file)
            os.rename("pids", r"{tmp_path}/pids")
            time.sleep(100)
        """
    write(tmp_path / "own.py", source)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(tmp_path)}
    with subprocess.Popen(worker_command(OWN), env=environment) as worker:
        try:
            wait_for(Path("pids").exists, 60)
            pids = list(map(int, Path("pids").read_text().split()))
            assert all(map(is_running, pids))
        finally:
            worker.kill()
    wait_for(lambda: not any(map(is_running, pids)), 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "mount_options", "duration", "words"),
    [
        ("my_pmu.py:estimate", "size=64k", 20, "is full"),
        pytest.param("my_pmu.c:estimate", "size=24k", 0.1, "is full", marks=needs("cc")),
        pytest.param("my_pmu.c:estimate", "noexec", 0.1, "is mounted noexec", marks=needs("cc")),
    ],
)
def test_a_fault_of_the_temporary_folder_is_named(tmp_path, algorithm, mount_options, duration, words):
    (folder := tmp_path / "small").mkdir()
    script = f'mount -t tmpfs -o {mount_options} tmpfs small && exec "$@"'
    mounted = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh"]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"]).returncode:
        pytest.skip("needs a private mount")
    estimator = {"algorithm": f"{ROOT}/examples/own_estimator/{algorithm}", "cycles": 3}
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(folder)}
    subprocess.run([*mounted, *worker_command(estimator, duration=duration)], env=environment, check=True)
    (failure,) = Store("out.zarr").failures()
    assert failure.message.startswith(f"the temporary folder {folder} on ")
    assert words in failure.message
    assert "set TMPDIR" in failure.message


@pytest.mark.parametrize(
    ("text", "windows", "expected"),
    [
        (r"C:\msys64\bin\gcc.exe -O3", True, [r"C:\msys64\bin\gcc.exe", "-O3"]),
        (r'"C:\Program Files\LLVM\clang.exe" -I"a b\c"', True, [r"C:\Program Files\LLVM\clang.exe", r"-Ia b\c"]),
        (r"ccache my\ cc", False, ["ccache", "my cc"]),
        ("", False, []),
    ],
)
def test_cc_is_split_as_its_platform_would(text, windows, expected):
    assert split_command(text, windows=windows) == expected


def test_cc_may_be_a_bare_path_with_spaces(tmp_path):
    compiler = write(tmp_path / "Program Files/cc", "")
    compiler.chmod(0o755)
    assert split_command(str(compiler), windows=False) == [str(compiler)]


def test_windows_is_not_timed_by_its_coarse_cpu_clock(monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        for name in ("thread_time", "process_time"):
            windows.setattr(time, name, lambda: 0.0)
        first, second = ((clock.thread_seconds(), clock.process_seconds()) for _ in range(2))
    assert second[0] > first[0]
    assert second[1] > first[1]


def test_waiting_for_the_code_is_not_counted_by_a_clock_that_runs_meanwhile(tmp_path, monkeypatch):
    """The caller's clock moves only while the code runs, by a day for each estimate."""
    day, calls = 86_400, write(tmp_path / "calls", "")
    monkeypatch.setattr(time, "thread_time", lambda: day * calls.stat().st_size)
    source = f"def estimate(x, a, b):\n  with open({str(calls)!r}, 'a') as file: file.write('.')\n  return 1, 50, 0"
    write(tmp_path / "own.py", source)
    assert 0 < worst(OWN, NOMINAL, duration=0.1, trials=1)["cpu_time"] < day / 100
