"""Workers on hosts of their own finish a campaign while one is cut off. Run as root, with iproute2.

`python -m benchmarks.partition` makes three network namespaces, joined by a bridge inside the first. The
scheduler and the submitter run in that one, so no traffic leaves them. The workers cannot see the user's folder.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.helpers import COMMAND, ROOT, assert_same_results, submit_here, write
from tests.processes import Cluster, has_results, wait_for

HOSTS = [f"campaign-{os.getpid()}-{number}" for number in range(3)]
SPEC = """
class = "P"
sampling_rate = 4000
trials = 6

[acquisition]
snr_db = 70

[[estimator]]
algorithm = ["tltft", "my_pmu.py:estimate", "my_pmu.c:estimate"]
cycles = 3
"""


def address(number: int) -> str:
    return f"10.99.0.{number + 1}"


def ip(host: int, command: str) -> None:
    subprocess.run(["ip", "-n", HOSTS[host], *command.split()], check=True)


def inside(host: int) -> list[str]:
    return ["ip", "netns", "exec", HOSTS[host]]


@contextmanager
def network() -> Iterator[None]:
    try:
        for number, host in enumerate(HOSTS):
            subprocess.run(["ip", "netns", "add", host], check=True)
            ip(number, "link set lo up")
            if number:
                ip(0, f"link add port{number} type veth peer name net netns {host}")
                ip(0, f"link set port{number} master net up")
            else:
                ip(0, "link add net type bridge")
            ip(number, f"address add {address(number)}/24 dev net")
            ip(number, "link set net up")
        yield
    finally:
        for host in HOSTS:
            subprocess.run(["ip", "netns", "delete", host], check=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as name, network():
        home = shutil.copytree(ROOT / "examples/own_estimator", Path(name, "home"))
        spec, store = write(home / "spec.toml", SPEC), home / "store.zarr"
        submit_here(spec, undisturbed := Path(name, "undisturbed.zarr"))
        with Cluster(Path(name, "cluster"), host=address(0), prefix=inside(0)) as cluster:
            for host in (1, 2):
                hidden = ["sh", "-c", f'mount -t tmpfs none {home} && exec "$@"', "sh"]  # ip gives it its own mounts
                cluster.add_worker(host=address(host), prefix=[*inside(host), *hidden])
            submit = [*inside(0), *COMMAND, "submit", spec, "--out", store, "--scheduler", cluster.address]
            with subprocess.Popen(submit, stdout=subprocess.DEVNULL) as process:
                try:
                    wait_for(lambda: has_results(store))
                    time.sleep(3)
                    assert process.poll() is None, "it finished before the cut"
                    ip(0, "link set port2 nomaster")  # packets now vanish, with no error at either end
                    cut = time.monotonic()
                    assert process.wait(900) == 0
                finally:
                    process.kill()
        assert_same_results(store, undisturbed)
        print(f"Finished {time.monotonic() - cut:.0f} s after a worker was cut off, equal to an undisturbed run.")


if __name__ == "__main__":
    main()
