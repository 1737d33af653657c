"""Job scripts, against the forms that sbatch(1), pbs_resources(7), sge_types(5), complex(5) and bsub(1) give."""

import os

import dask
import pytest

from campaign.cluster.batch.jobs import read_cluster_file
from campaign.errors import InputError
from tests.helpers import write

pytestmark = pytest.mark.filterwarnings("ignore:.*:FutureWarning")  # dask-jobqueue's older names


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    sizes = 'cores = 16\nmemory = "32 GiB"\ninterface = "lo"'
    return lambda kind, more="": read_cluster_file(write(tmp_path / "c.toml", f'kind = "{kind}"\n{sizes}\n{more}'))


def directives(jobs):
    job_type = jobs.cluster_type.job_cls
    options = {key: value for key, value in jobs.options.items() if key not in ("scheduler_options", "job_cls")}
    return {line.split(" ", 1)[1] for line in job_type("tcp://127.0.0.1:1", "0", **options).job_header.splitlines()}


@pytest.mark.parametrize(
    ("kind", "walltime", "expected"),
    [
        ("lsf", "01:00:00", "-W 01:00"),
        ("lsf", "00:59:01", "-W 01:00"),
        ("lsf", "4:30", "-W 04:30"),
        ("lsf", "2-01:30", "-W 49:30"),
        ("sge", "90:00", "-l h_rt=01:30:00"),
        ("sge", "1-00:00:05", "-l h_rt=24:00:05"),
        ("pbs", "1-12:00", "-l walltime=36:00:00"),
        ("slurm", "30:00", "-t 00:30:00"),
        ("slurm", "1-12:00", "-t 36:00:00"),
    ],
)
def test_the_walltime_is_in_the_batch_system_s_form(jobs, kind, walltime, expected):
    assert expected in directives(jobs(kind, f'walltime = "{walltime}"'))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("slurm", {"-n 1", "--cpus-per-task=16", "--mem=32G"}),
        ("pbs", {"-l select=1:ncpus=16:mem=32GB"}),
        ("torque", {"-l nodes=1:ppn=16,mem=32768mb"}),
        ("sge", {"-pe smp 16", "-l mem_free=2048M", "-S /bin/bash"}),
        ("lsf", {"-n 16", '-R "span[hosts=1]"', "-M 34360", "-W 01:00"}),
    ],
)
def test_every_script_asks_for_its_cores_on_one_node_and_for_memory(jobs, kind, expected):
    assert expected <= directives(jobs(kind, 'lsf_units = "mb"' if kind == "lsf" else ""))


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ('parallel_environment = "shm"', {"-pe shm 16", "-l mem_free=2048M"}),
        ('job_extra_directives = ["-pe omp 16"]', {"-pe omp 16", "-l mem_free=2048M"}),
        ('job_extra = ["-pe omp 16", "-l h_vmem=3G"]', {"-pe omp 16", "-l h_vmem=3G"}),
        ('resource_spec = "m_mem_free=32G"', {"-l m_mem_free=32G"}),
        ('resource_spec = "h_vmem=3G"\nparallel_environment = "shm"', {"-pe shm 16", "-l h_vmem=3G"}),
        ('job_directives_skip = ["-pe", "mem_free"]', set()),
    ],
)
def test_a_file_s_own_sge_requests_are_kept(jobs, more, expected):
    assert {line for line in directives(jobs("sge", more)) if "-pe" in line or "mem" in line} == expected


def test_the_site_s_parallel_environment_and_dask_s_configuration_are_used(jobs, tmp_path):
    qconf = "#!/bin/sh\ncase \"$*\" in -spl) echo mpi shm;; *shm) echo '$pe_slots';; *) echo '$fill_up';; esac\n"
    write(tmp_path / "qconf", qconf).chmod(0o755)
    with dask.config.set({"jobqueue.sge.job-extra-directives": ["-V"]}):
        assert {"-pe shm 16", "-V"} <= directives(jobs("sge"))


def test_a_parallel_environment_is_refused_where_it_means_nothing(jobs):
    with pytest.raises(InputError, match='parallel_environment: only kind = "sge"'):
        jobs("slurm", 'parallel_environment = "smp"')


@pytest.mark.slow
def test_bsub_s_reason_for_a_refusal_is_shown(jobs, tmp_path, monkeypatch):
    write(tmp_path / "bsub", "#!/bin/sh\ngrep -q BSUB && echo No such queue >&2\nexit 255\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.defpath}")
    with pytest.raises(InputError, match=r"(?s)refused the job.*No such queue"), jobs("lsf").running():
        pass
