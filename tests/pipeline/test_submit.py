"""Real processes: local clusters, schedulers started by hand, and kill -9."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Client

import campaign
from tests.helpers import ROOT, assert_same_results, cli, command, needs, spec_of, submit_here, write
from tests.processes import Cluster, has_results, kill, start_submit, wait_for

pytestmark = pytest.mark.slow

SPEC = """
class = "P"
sampling_rate = 800
trials = {trials}
duration = 0.2

[acquisition]
snr_db = 70

[[estimator]]
algorithm = ["tft", "cs_tfm"]

[[test]]
kind = "frequency"
frequency = [48, 49, 50, 51, 52]

[[test]]
kind = "ramp"
"""
TRIALS = 8
STORE = Path("store.zarr")

# A small campaign would end before a test could disturb it. So its last test waits for as long as the file `hold` exists.
WAITS_AT_LOW_MAGNITUDE = """
import os, time

def estimate(x, sampling_rate, nominal_frequency):
    while 0.27 < x.max() < 0.29 and os.path.exists({hold!r}):
        time.sleep(0.02)
    return complex(x[8], x[4]), 50.0, 0.0
"""
HELD = """
[[test]]
kind = "magnitude"
magnitude = 0.2

[[estimator]]
algorithm = "waits.py:estimate"
cycles = 1
"""


@pytest.fixture(scope="module")
def hold(tmp_path_factory):
    return tmp_path_factory.mktemp("hold") / "hold"


def write_spec(folder, hold, trials=TRIALS):
    write(folder / "waits.py", WAITS_AT_LOW_MAGNITUDE.format(hold=str(hold)))
    return write(folder / f"spec{trials}.toml", SPEC.format(trials=trials) + HELD)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, hold):
    folder = tmp_path_factory.mktemp("undisturbed")
    submit_here(write_spec(folder, hold), folder / "store.zarr")
    return folder / "store.zarr"


@pytest.fixture
def spec(tmp_path, hold):
    yield write_spec(tmp_path, hold)
    hold.unlink(missing_ok=True)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), workers=2) as cluster:
        yield cluster


def under_way(hold, *arguments, **options):
    """Start a submitter, and wait for its first results. It cannot finish until `hold` is removed."""
    hold.touch()
    process = start_submit(*arguments, "--out", STORE, **options)
    wait_for(lambda: has_results(STORE))
    return process


def resume(spec, hold, undisturbed):
    hold.unlink(missing_ok=True)
    assert 0 < submit_here(spec, STORE) < campaign.load_spec(spec).records
    assert_same_results(STORE, undisturbed)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_local_cluster_gives_the_same_numbers_and_listens_only_on_loopback(spec, hold, undisturbed, workers):
    process = under_way(hold, spec, "--workers", workers, stdout=subprocess.PIPE)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    addresses = {c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"}
    hold.unlink()
    tables, log = process.communicate(timeout=100)
    assert (process.returncode, addresses) == (0, {"127.0.0.1"})
    assert not any(word in log for word in ("Warning", "Traceback", "distributed."))
    assert_same_results(STORE, undisturbed)
    spec.unlink()
    assert cli("report", STORE).stdout == tables


def test_the_search_finds_the_same_on_a_cluster_as_in_one_process(shared):
    spec = spec_of("reference_p", None, phases=3, trials=1, acquisition={"snr_db": 90})
    submit_here(spec, "here.zarr")
    with Client(shared.address, set_as_default=False) as client:
        tree = campaign.submit(spec, out=STORE, client=client)
    here = campaign.open_results("here.zarr")
    assert all(node.attrs["findings"] == here[node.path].attrs["findings"] for node in tree.leaves if "tve" in node)


def test_ctrl_c_keeps_the_results_and_says_how_to_resume(spec, hold, undisturbed):
    process = under_way(hold, spec)
    os.killpg(process.pid, signal.SIGINT)
    log = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in log, "same command resumes" in log) == (130, False, True), log
    assert cli("status", STORE).exit_code == 3
    resume(spec, hold, undisturbed)


def test_a_killed_submitter_leaves_no_lock_and_no_workers(spec, hold, undisturbed):
    process = under_way(hold, spec)
    workers = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.communicate(timeout=60)
    wait_for(lambda: all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers))
    resume(spec, hold, undisturbed)


@pytest.mark.parametrize(("stage", "write_number"), [("mid-extension", 9), ("mid-write", 55)])
def test_a_submitter_killed_while_it_writes(tmp_path, spec, hold, undisturbed, shared, stage, write_number):
    submit_here(write_spec(tmp_path, hold, trials=3), STORE)
    process = start_submit(spec, "--out", STORE, "--scheduler-file", shared.file, dies_at_write=write_number)
    process.communicate(timeout=100)
    assert process.returncode == -signal.SIGKILL
    assert campaign.open_results(STORE)["P/50fps/ramp"].sizes["trial"] == (3 if stage == "mid-extension" else TRIALS)
    resume(spec, hold, undisturbed)


def test_workers_may_be_killed_and_join(tmp_path, spec, hold, undisturbed):
    with Cluster(tmp_path / "cluster", workers=1) as cluster:
        process = under_way(hold, spec, "--scheduler", cluster.address)
        kill(cluster.workers[0])
        hold.unlink()
        cluster.add_worker()
        assert process.wait(100) == 0
    assert_same_results(STORE, undisturbed)


def test_a_killed_scheduler_is_reported(tmp_path, spec, hold, undisturbed, monkeypatch):
    impatient = "from campaign.cluster import link; link._RECONNECT_SECONDS = 0.5; import campaign.__main__"
    with Cluster(tmp_path / "cluster", workers=1) as cluster, monkeypatch.context() as patch:
        patch.setattr("tests.processes.COMMAND", [sys.executable, "-c", impatient])
        process = under_way(hold, spec, "--scheduler", cluster.address)
        kill(cluster.scheduler)
        log = process.communicate(timeout=60)[1]
    assert (process.returncode, "lost the Dask scheduler" in log, "Traceback" in log) == (3, True, False), log
    resume(spec, hold, undisturbed)


def test_an_unreachable_scheduler_is_reported(spec, monkeypatch):
    monkeypatch.setattr("campaign.cluster.connection._CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = cli("submit", spec, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert (result.exit_code, "cannot reach a Dask scheduler" in result.stderr) == (2, True)
    assert "No such file" in cli("submit", spec, "--scheduler-file", "absent.json").stderr


def test_no_workers_and_the_wrong_workers_are_reported(tmp_path, spec):
    other, absent = tmp_path / "other/campaign", tmp_path / "absent/campaign"
    shutil.copytree(ROOT / "campaign", other)
    write(other / "__init__.py", '__version__ = "0.0.1"')
    write(absent / "__init__.py", "raise ModuleNotFoundError(\"No module named 'campaign'\")")
    with Cluster(tmp_path / "cluster") as cluster:
        result = cli("submit", spec, "--scheduler", cluster.address, "--wait", 1)
        assert (result.exit_code, "has had no workers for 1 s" in result.stderr) == (3, True)
        for package, words in ((other, "has 0.0.1"), (absent, "No module named 'campaign'")):
            worker = cluster.add_worker(PYTHONPATH=str(package.parent))
            result = cli("submit", spec, "--scheduler", cluster.address)
            assert (result.exit_code, words in result.stderr) == (3, True), result.stderr
            kill(worker)


@needs("cc")
@needs("octave")
def test_code_and_files_travel_to_workers_that_cannot_see_them(tmp_path, shared):
    shutil.copytree(ROOT / "examples", "mine")
    own = [{"algorithm": f"mine/own_estimator/my_pmu.{end}", "cycles": 3} for end in ("py:estimate", "c:estimate", "m")]
    tests = [
        {"kind": "trajectory", "file": "mine/inter_area_synthetic.csv", "duration": 1},
        {"kind": "harmonic", "order": 2},
    ]
    keys = {"acquisition": {"snr_db": 60}, "duration": 0.2}
    spec = campaign.load_spec(spec_of([*own, {"algorithm": "fir_taps", "file": "mine/taps.csv"}], tests, **keys))
    shutil.rmtree("mine")
    with Client(shared.address, set_as_default=False) as client:
        table = campaign.summarize(campaign.submit(spec, out=STORE, client=client))
        assert client.status == "running"
    assert not table["missing"].any()
    python, c, octave = (
        rows["value"].tolist() for name, rows in table.groupby("estimator", sort=False) if "pmu" in name
    )
    assert c == pytest.approx(python, rel=1e-7)
    assert octave == pytest.approx(python, rel=1e-7)


def test_a_script_hands_over_a_callable_and_needs_no_main_guard(tmp_path):
    script = f"""
        import campaign

        GAIN = 1.004

        def mine(x, sampling_rate, nominal_frequency):
            return GAIN * complex(x[16], x[12]) / 2**0.5, 50.0, 0.0

        spec = {spec_of([], {"kind": "frequency", "frequency": 50})!r}
        tree = campaign.submit(spec, estimators=[{{"algorithm": mine, "cycles": 2}}], workers=1)
        print(round(tree["P/50fps/frequency/tve"].sel(algorithm="mine").max().item(), 9))
        """
    done = subprocess.run(
        [sys.executable, write(tmp_path / "script.py", script)], capture_output=True, text=True, timeout=100
    )
    assert done.stdout == "0.4\n", done.stderr
    write(tmp_path / "script.py", "\n\n        # the same code on other lines\n" + script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=100)
    assert "already holds" in done.stderr


def test_a_packages_estimator_that_kills_its_worker_costs_only_its_own_cells(tmp_path):
    write(tmp_path / "site/lethal-1.0.dist-info/METADATA", "Name: lethal\nVersion: 1.0\n")
    write(tmp_path / "site/lethal-1.0.dist-info/entry_points.txt", "[campaign.estimators]\nlethal = lethal:Lethal\n")
    write(
        tmp_path / "site/lethal.py",
        """
        import os
        import campaign

        class Lethal(campaign.Algorithm):
            def configure(self, setup):
                return campaign.Estimator(estimate=lambda x, centres: os._exit(1), before=1, after=1)
        """,
    )
    text = 'class = "P"\nsampling_rate = 800\ntrials = 1\n[[estimator]]\nalgorithm = ["lethal", "tft"]\n[[test]]\nkind = "latency"'
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path / "site"),
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",
    }
    done = command("submit", write(tmp_path / "s.toml", text), "--out", STORE, "--workers", 1, env=environment)
    assert (done.returncode, "its worker died" in done.stderr) == (3, True)
    assert campaign.summarize(campaign.open_results(STORE))["verdict"].tolist() == ["incomplete", "pass"]


@pytest.mark.parametrize("fail_fast", [False, True])
def test_a_failing_estimator_gives_exit_3_and_fail_fast_stops(tmp_path, spec, shared, fail_fast):
    write(tmp_path / "bad.py", "def estimate(x, sampling_rate, nominal_frequency):\n    raise ValueError('no lock')")
    spec.write_text(SPEC.format(trials=5) + '[[estimator]]\nalgorithm = "bad.py:estimate"\ncycles = 2\n')
    result = cli("submit", spec, "--out", STORE, "--scheduler", shared.address, *["--fail-fast"] * fail_fast)
    assert (result.exit_code, "ValueError: no lock" in result.stderr, "incomplete" in result.stdout) == (3, True, True)
    assert 'File "bad.py", line 2' in cli("status", STORE).stdout
    others = campaign.summarize(campaign.open_results(STORE)).query("algorithm != 'bad.py:estimate'")
    assert others["missing"].any() == fail_fast
