import os
import subprocess
import sys

import pytest

from campaign.cluster.batch.jobs import listed_jobs
from tests.helpers import ROOT, cli, command, write

EXAMPLE = (ROOT / "examples/cluster.toml").read_text()
SPEC = ROOT / "examples/trajectory.toml"


@pytest.mark.filterwarnings("ignore:.*:FutureWarning")  # dask-jobqueue's own use of Dask
@pytest.mark.parametrize(
    ("kind", "walltime", "directive"),
    [
        ("slurm", "04:00:00", "#SBATCH -t 04:00:00"),
        ("pbs", "04:00:00", "#PBS -l walltime=04:00:00"),
        ("sge", "04:00:00", "#$ -l h_rt=04:00:00"),
        ("lsf", "04:00", "#BSUB -W 04:00"),
    ],
)
def test_the_job_script_has_a_process_per_core_and_leaves_before_the_walltime(tmp_path, kind, walltime, directive):
    text = EXAMPLE.replace('"slurm"', f'"{kind}"').replace("04:00:00", walltime)
    result = cli("submit", SPEC, "--dry-run", "--cluster", write(tmp_path / "c.toml", text))
    assert result.exit_code == 0, result.stderr
    for part in (directive, "--nthreads 1", "--nworkers 16", "--lifetime 12960s"):
        assert part in result.stdout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("# queue =", "qeue =", "qeue: unknown key; did you mean queue?"),
        ("cores = 16", "", "cores: this key is required"),
        ("slurm", "slurm", "there is no sbatch here"),
    ],
)
def test_a_bad_cluster_file_is_named(tmp_path, monkeypatch, old, new, words):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = cli("submit", SPEC, "--cluster", write(tmp_path / "c.toml", EXAMPLE.replace(old, new)))
    assert (result.exit_code, "c.toml" in result.stderr, words in result.stderr) == (2, True, True), result.stderr


@pytest.mark.slow
def test_a_job_that_the_batch_system_refuses_is_reported(tmp_path):
    write(tmp_path / "sbatch", "#!/bin/sh\necho invalid partition >&2\nexit 1\n").chmod(0o755)
    file = write(tmp_path / "c.toml", EXAMPLE + 'scheduler_options = {host = "127.0.0.1"}')
    done = command("submit", SPEC, "--cluster", file, env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert (done.returncode, "refused the job" in done.stderr, "invalid partition" in done.stderr) == (2, True, True)


# The command with the job monitor's waits cut short. It makes the file `seen` once the monitor has seen a job at work.
IMPATIENT = """
import pathlib
from campaign.cluster.batch import jobs
jobs._RESTART_SECONDS, jobs._LISTING_SECONDS = 1, 0.2
look = jobs.JobMonitor._ended_after_working
def look_and_tell(monitor):
    ended = look(monitor)
    if monitor._last_seen:
        pathlib.Path({seen!r}).touch()
    return ended
jobs.JobMonitor._ended_after_working = look_and_tell
import campaign.__main__
"""


def submit_impatiently(folder, spec, *options):
    """Submit to a SLURM made of the scripts in `folder`."""
    file = write(folder / "c.toml", 'kind = "slurm"\ncores = 2\nmemory = "4 GB"\ninterface = "lo"')
    program = IMPATIENT.format(seen=str(folder / "seen"))
    arguments = [sys.executable, "-c", program, "submit", spec, "--cluster", file, *options]
    env = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}
    return subprocess.run(arguments, capture_output=True, text=True, timeout=120, env=env)


@pytest.mark.slow
def test_a_job_of_several_workers_is_replaced_when_they_leave(tmp_path):
    """A stand-in for sbatch runs each script here. The first job ends while its estimator is at work."""
    sbatch = f"""
        #!/bin/sh
        echo >> {tmp_path}/jobs
        cp "$1" {tmp_path}/job$$
        setsid sh {tmp_path}/job$$ > /dev/null 2>&1 &
        echo $! | tee {tmp_path}/latest
        """
    write(tmp_path / "sbatch", sbatch).chmod(0o755)
    write(tmp_path / "scancel", '#!/bin/sh\nkill -9 -"$1"\n').chmod(0o755)
    write(tmp_path / "squeue", "#!/bin/sh\nexit 1\n").chmod(0o755)
    ends_the_first_job = f"""
        import os, time
        def estimate(x, a, b):
            if len(open(r"{tmp_path}/jobs").read()) == 1:
                job = int(open(r"{tmp_path}/latest").read())
                while not os.path.exists(r"{tmp_path}/seen"):
                    time.sleep(0.01)
                os.killpg(job, 9)
                time.sleep(60)
            return 1, 50, 0
        """
    write(tmp_path / "own.py", ends_the_first_job)
    spec = 'sampling_rate = 800\ntrials = 1\n[[estimator]]\nalgorithm = "own.py:estimate"\ncycles = 1\n[[test]]\nkind = "latency"'
    done = submit_impatiently(tmp_path, write(tmp_path / "s.toml", spec), "--wait", "60")
    assert (done.returncode, (tmp_path / "jobs").read_text()) == (0, "\n\n"), done.stderr


def queue_that_runs_nothing(folder, squeue, refuse=0):
    """Stand-ins that number the jobs from 1. `squeue` is a shell line, and may read the last job's number as $last."""
    last = f"last=$(wc -l < {folder}/jobs)"
    sbatch = f"#!/bin/sh\necho >> {folder}/jobs\n{last}\n[ $last != {refuse} ] && echo $last\n"
    for name, script in {
        "sbatch": sbatch,
        "scancel": "#!/bin/sh\n",
        "squeue": f"#!/bin/sh\n{last}\n{squeue}\n",
    }.items():
        write(folder / name, script).chmod(0o755)


@pytest.mark.slow
def test_jobs_that_end_before_connecting_are_tried_again_then_named(tmp_path):
    """Each job is listed once. The second is refused, as when the controller restarts, which does not count."""
    queue_that_runs_nothing(tmp_path, f"mkdir {tmp_path}/listed$last && echo $last; true", refuse=2)
    done = submit_impatiently(tmp_path, SPEC, "--wait", "60")
    assert (done.returncode, "Traceback" in done.stderr) == (3, False)
    assert "c.toml: jobs 1, 3 ended before any of their workers connected" in " ".join(done.stderr.split())


@pytest.mark.parametrize(
    "squeue",
    ["echo $last", "echo 77", 'mkdir "$0.asked" && echo $last'],
    ids=["still queued", "never listed", "the listing fails"],
)
@pytest.mark.slow
def test_a_job_that_may_still_start_is_left_in_the_queue(tmp_path, squeue):
    queue_that_runs_nothing(tmp_path, squeue)
    done = submit_impatiently(tmp_path, SPEC, "--wait", "1.5")
    assert (done.returncode, "no workers for 1.5 s" in " ".join(done.stderr.split())) == (3, True), done.stderr
    assert (tmp_path / "jobs").read_text() == "\n"


@pytest.mark.parametrize(
    ("kind", "program", "listing"),
    [
        ("slurm", "squeue", "41\n42"),
        ("pbs", "qstat", "head:\nJob ID Username Queue\n------ -------- -----\n41.head me work\n42.head me work"),
        ("sge", "qstat", "job-ID prior name\n-----------------\n    41 0.5 dask\n    42 0.0 dask"),
        ("lsf", "bjobs", "JOBID USER STAT\n41 me RUN\n42 me PEND"),
    ],
)
def test_each_batch_system_s_listing_is_read(tmp_path, monkeypatch, kind, program, listing):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert listed_jobs(kind) is None
    write(tmp_path / program, f"#!/bin/sh\necho '{listing}'\n").chmod(0o755)
    assert listed_jobs(kind) == {"41", "42"}


def test_bjobs_may_call_an_empty_queue_an_error(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    write(tmp_path / "bjobs", "#!/bin/sh\necho No unfinished job found >&2\nexit 255\n").chmod(0o755)
    assert listed_jobs("lsf") == set()


def test_memory_needs_a_unit_and_days_hours_is_a_walltime():
    from campaign.cluster.batch.requests import ClusterKeys, requests

    keys = {"kind": "slurm", "cores": 1, "walltime": "2-12"}
    assert requests(ClusterKeys(**keys, memory="8 GB"), {})["walltime"] == "60:00:00"
    with pytest.raises(ValueError, match="has no unit"):
        requests(ClusterKeys(**keys, memory="8000"), {})
