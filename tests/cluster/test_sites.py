"""What real sites do: clusters that adapt, connections that drop, and a low limit on open files."""

import resource

import pytest
from distributed import Client

import campaign
from campaign.cluster import scheduler
from campaign.cluster.executors import ClusterExecutor
from campaign.cluster.open_files import workers_that_fit
from tests.cluster.test_interruptions import SMALL, cluster_in_this_process
from tests.helpers import assert_same_results, command, spec_of, submit_here, write
from tests.processes import wait_for

SPEC = spec_of("tft", {"kind": "frequency", "frequency": [49, 51]}, duration=0.1, search="all")


@pytest.fixture
def client(monkeypatch):
    """A client whose cluster has no worker yet."""
    monkeypatch.setattr(scheduler, "_POLL_SECONDS", 0.02)
    with cluster_in_this_process(0, memory_limit=0) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
def test_an_adaptive_cluster_starts_from_zero_for_each_stage(client, monkeypatch):
    with pytest.raises(campaign.CampaignError, match=r"no workers for 0.1 s. Call .* `adapt`.* raise `wait`"):
        campaign.submit(SPEC, "store.zarr", client, wait=0.1)
    wait_for(lambda: not client.cluster.scheduler.tasks)
    run, stages = ClusterExecutor.run, []

    def run_from_zero(executor, stage):
        wait_for(lambda: not client.cluster.workers)
        stages.append(type(stage).__name__)
        run(executor, stage)

    monkeypatch.setattr(ClusterExecutor, "run", run_from_zero)
    client.cluster.adapt(minimum=0, maximum=1, interval="50ms")
    found = campaign.submit(SPEC, "store.zarr", client)
    assert stages == ["GridStage", "SearchStage"]
    assert_same_results(found, campaign.submit(SPEC, "serial.zarr", workers=0))


@pytest.mark.slow
def test_a_run_goes_on_after_its_connection_drops(client):
    """Each of the first two connections is cut as its first task arrives."""
    cluster, drops = client.cluster, set()
    receive = cluster.scheduler.stream_handlers["update-graph"]

    async def drop_or_receive(**message):
        if len(drops) == 2 and message["client"] not in drops:
            await receive(**message)
        else:
            drops.add(message["client"])
            cluster.scheduler.client_comms[message["client"]].comm.abort()

    cluster.scheduler.stream_handlers["update-graph"] = drop_or_receive
    cluster.scale(1)
    found = campaign.submit(SPEC, "store.zarr", client)
    assert len(drops) == 2
    assert_same_results(found, campaign.submit(SPEC, "serial.zarr", workers=0))


@pytest.mark.slow
def test_a_hard_limit_on_open_files_means_fewer_workers(tmp_path):
    spec = write(tmp_path / "s.toml", SMALL + 'algorithm = "tft"')
    done = command(
        "submit", spec, "--workers", 8, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
    )
    assert done.returncode == 0, done.stderr
    assert all(words in done.stderr for words in ("Starting 1 of 8 workers", "`ulimit -n`", "--workers"))


def test_the_soft_limit_on_open_files_is_raised_and_too_low_a_hard_one_is_named(monkeypatch):
    limits = [256, resource.RLIM_INFINITY]  # as on macOS
    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", lambda _, new: limits.__setitem__(slice(None), new))
    assert workers_that_fit(24, pytest.fail) == 24
    assert limits[0] > 24 * 16
    limits[:] = 20, 20
    with pytest.raises(campaign.CampaignError, match=r"Raise `ulimit -n` to \d+, or .* with workers=0"):
        workers_that_fit(2, pytest.fail)


def test_a_python_caller_is_told_of_arguments_and_not_flags():
    spec = SPEC | {"search": "off"}
    submit_here(spec, "s.zarr")
    tree = campaign.open_results("s.zarr")
    mistakes = {
        "`client` and `workers` each say": lambda: campaign.submit(spec, client=object(), workers=2),
        "Use refresh=True .* or `out`": lambda: campaign.submit(spec | {"seed": 2}, "s.zarr", workers=0),
        "class_='M': nothing": lambda: campaign.plot(tree, "frequency", class_="M"),
        "leave out relative=True, spread=True and x='time'": lambda: campaign.plot(
            tree, "frequency", rms=True, spread=True
        ),
        "tolerance=-1: give": lambda: campaign.compare(tree, tree, tolerance=-1),
    }
    for words, call in mistakes.items():
        with pytest.raises(campaign.CampaignError, match=words):
            call()
