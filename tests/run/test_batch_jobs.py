import pytest

from tests.helpers import ROOT, cli, write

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
