import errno
import os
import pickle
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import pytest

import campaign
from campaign.store import source
from campaign.store.reader import Store
from tests.helpers import assert_same_results, cli, files_of, spec_of, submit_here, write

OWN = "def estimate(x, sampling_rate, nominal_frequency):\n    return 1, 50, 0"
GROUP = "P/50fps/frequency"


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    own = write(tmp_path_factory.mktemp("code") / "own.py", OWN)
    test = {"kind": "frequency", "frequency": [49, 51], "duration": 0.1}
    return spec_of({"algorithm": f"{own}:estimate", "cycles": 1}, test, search="all")


@pytest.fixture(scope="module")
def store(tmp_path_factory, spec):
    submit_here(spec, path := tmp_path_factory.mktemp("source") / "s.zarr")
    shutil.make_archive(path.with_name("bare"), "zip", path)
    shutil.make_archive(path.with_name("folder"), "zip", path.parent, path.name)
    return path


class NoListings(SimpleHTTPRequestHandler):
    def list_directory(self, _):
        self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def places(store):
    memory = fsspec.filesystem("memory")
    memory.put(str(store.parent), "/places", recursive=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(NoListings, directory=store.parent)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield {"disk": store.parent, "memory": "memory://places", "web": f"http://127.0.0.1:{server.server_port}"}
        server.shutdown()
    memory.rm("/places", recursive=True)


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(source, "_PAUSES", (0, 0))


@pytest.mark.parametrize(
    "place",
    ["{disk}/bare.zip", "{disk}/folder.zip", "{memory}/s.zarr", "{memory}/bare.zip", "{web}/s.zarr/", "{web}/bare.zip"],
)
def test_a_store_reads_the_same_from_anywhere(store, places, place):
    location = place.format(**places)
    tree = campaign.open_results(location)
    assert "fe_search" in tree[GROUP]
    assert_same_results(tree, store)
    (key,) = Store(store).manifest.estimators
    assert list(Store(location).estimator_spec(key).files.values()) == [OWN.encode()]
    status = cli("status", location)
    assert (status.exit_code, status.stdout.splitlines()[0]) == (0, f"{location.rstrip('/')}: complete")


@pytest.mark.slow
def test_the_commands_take_a_url(store, places):
    url = f"{places['web']}/s.zarr"
    assert cli("report", url, "--format", "csv").stdout == cli("report", store, "--format", "csv").stdout
    assert cli("dashboard", url, "--out", "page.html").exit_code == 0
    assert cli("replay", url, "--out", "v.png").stdout == cli("replay", store, "--out", "v.png").stdout


def test_a_zipped_array_can_be_sent_to_another_process(store):
    fe = campaign.open_results(store.with_name("folder.zip"))[GROUP].to_dataset()["fe"]
    assert pickle.loads(pickle.dumps(fe)).equals(campaign.open_results(store)[GROUP]["fe"])


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("absent.zip", "absent.zip does not exist"),
        ("cut.zip", "cut.zip is not a whole zip file"),
        ("two.zip", "two.zip holds 2 stores"),
        ("{web}/absent.zarr", "absent.zarr is not a result store"),
        ("nonesuch://bucket/s.zarr", "cannot open nonesuch://bucket/s.zarr"),
    ],
)
def test_what_holds_no_one_store_is_named(store, places, place, message):
    Path("cut.zip").write_bytes(store.with_name("bare.zip").read_bytes()[:1000])
    for name in "ab":
        write(Path("two", name, "_campaign/zarr.json"), "{}")
    shutil.make_archive("two", "zip", "two")
    result = cli("report", place.format(**places))
    assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.parametrize(
    "arguments",
    [
        "init memory://bucket/x.toml",
        "submit spec.toml --out memory://bucket/x.zarr",
        "submit spec.toml --dry-run --out memory://bucket/x.zarr",
        "report STORE --out memory://bucket/x.csv",
        "dashboard STORE --out memory://bucket/x.html",
        "dashboard STORE --figures memory://bucket/x",
        "replay STORE --out memory://bucket/x.csv",
    ],
)
def test_a_url_is_refused_for_writing(store, tmp_path, arguments):
    spec = write(tmp_path / "spec.toml", 'sampling_rate = 800\n[[estimator]]\nalgorithm = "tft"')
    result = cli(*(store if word == "STORE" else word for word in arguments.split()))
    assert result.exit_code == 2
    assert "cannot write to memory://bucket/x" in result.stderr
    assert set(tmp_path.iterdir()) == {spec}


@pytest.mark.parametrize("out", ["memory://bucket/x.zarr", Path("memory://bucket/x.zarr"), "zip::memory://bucket/x"])
def test_submit_in_python_refuses_a_url(out):
    with pytest.raises(campaign.CampaignError, match=r"memory://bucket/x.*Name a path on this machine"):
        campaign.submit(spec_of(), out)


def test_a_report_never_overwrites_the_zip_that_it_reads(store):
    shutil.copy(store.with_name("bare.zip"), "s.zip")
    assert "would overwrite" in cli("report", "s.zip", "--format", "csv", "--out", "s.zip").stderr


def fail(patch, method, pattern, times):
    real, left = getattr(Path, method), list(range(times))

    def failing(path, *args, **options):
        if left and path.match(pattern):
            left.pop()
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return real(path, *args, **options)

    patch.setattr(Path, method, failing)
    return left


@pytest.mark.parametrize(
    ("method", "pattern"),
    [
        ("read_bytes", "fe/c.*"),
        ("iterdir", "frequency/status"),
        ("read_bytes", "frequency.txt"),
        ("read_bytes", "s.zarr/zarr.json"),
    ],
)
def test_an_io_error_is_tried_again_and_never_taken_for_damage(store, spec, monkeypatch, method, pattern):
    copy = Path(shutil.copytree(store, "s.zarr"))
    before = files_of(copy)
    with monkeypatch.context() as patch:
        left = fail(patch, method, pattern, 2)
        assert (submit_here(spec, copy), left) == (0, [])
    with monkeypatch.context() as patch, pytest.raises(campaign.CampaignError, match=r"cannot read.*left as it is"):
        fail(patch, method, pattern, 1000)
        submit_here(spec, copy)
    assert files_of(copy) == before
