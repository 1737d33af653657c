import os
import subprocess
import sys

import pytest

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


def test_a_job_that_the_batch_system_refuses_is_reported(tmp_path):
    write(tmp_path / "sbatch", "#!/bin/sh\necho invalid partition >&2\nexit 1\n").chmod(0o755)
    file = write(tmp_path / "c.toml", EXAMPLE + 'scheduler_options = {host = "127.0.0.1"}')
    done = command("submit", SPEC, "--cluster", file, env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert (done.returncode, "refused the job" in done.stderr, "invalid partition" in done.stderr) == (2, True, True)


def test_a_job_of_several_workers_is_replaced_when_they_leave(tmp_path, monkeypatch):
    """A stand-in for sbatch runs each script here. The first job's workers leave while the estimator waits."""
    sbatch = f"""
        #!/bin/sh
        echo >> {tmp_path}/jobs
        sed "s/--lifetime [0-9]*s --lifetime-stagger [0-9]*s/--lifetime $(($(wc -l < {tmp_path}/jobs) * 60 - 58))s/" "$1" > {tmp_path}/job$$
        setsid sh {tmp_path}/job$$ > /dev/null 2>&1 &
        echo $!
        """
    write(tmp_path / "sbatch", sbatch).chmod(0o755)
    write(tmp_path / "scancel", '#!/bin/sh\nkill -9 -"$1"\n').chmod(0o755)
    waiting = f"import time\ndef estimate(x, a, b):\n while len(open(r'{tmp_path}/jobs').read()) < 2: time.sleep(0.1)\n return 1, 50, 0"
    write(tmp_path / "own.py", waiting)
    spec = 'sampling_rate = 800\ntrials = 1\n[[estimator]]\nalgorithm = "own.py:estimate"\ncycles = 1\n[[test]]\nkind = "latency"'
    file = write(tmp_path / "c.toml", 'kind = "slurm"\ncores = 2\nmemory = "4 GB"\ninterface = "lo"')
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    impatient = "from campaign.run import batch_jobs; batch_jobs._RESTART_SECONDS = 1; import campaign.__main__"
    arguments = ["submit", write(tmp_path / "s.toml", spec), "--cluster", file, "--wait", "60"]
    done = subprocess.run([sys.executable, "-c", impatient, *arguments], capture_output=True, text=True, timeout=120)
    assert (done.returncode, (tmp_path / "jobs").read_text()) == (0, "\n\n"), done.stderr
