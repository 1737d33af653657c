"""The same source with other line ends is the same estimator."""

import hashlib
import shutil
from pathlib import Path

import pytest

import campaign
from campaign.plugins.registry import with_each_line_end
from campaign.run.search.pending import pending_searches
from campaign.store.reader import USER_FILES, Store
from tests.helpers import spec_of, submit_here

SOURCE = b"def estimate(x, a, b):\n    return 1, 51, 0\n"
NOMINAL = {"kind": "frequency", "frequency": 50}
LF, CRLF = b"\n", b"\r\n"


def spec(algorithm="own.py:estimate", files=None, **keys):
    listed = {"files": files} if files else {}
    return spec_of({"algorithm": algorithm, "cycles": 1} | listed, NOMINAL, duration=0.1, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "then"), [(LF, CRLF), (CRLF, LF)])
def test_a_store_resumes_and_keeps_the_hashes_of_the_bytes_that_ran(first, then):
    original = SOURCE.replace(LF, first)
    Path("own.py").write_bytes(original)
    submit_here(spec(), "out.zarr")
    Path("own.py").write_bytes(SOURCE.replace(LF, then))
    shutil.rmtree(Path("out.zarr", USER_FILES))
    assert submit_here(spec(trials=3), "out.zarr") == 1

    store = Store("out.zarr")
    ((key, stored),) = store.manifest.estimators.items()
    assert stored.hashes == {"own.py": hashlib.sha256(original).hexdigest()}  # as the first release wrote them
    assert store.estimator_spec(key).files == {"own.py": original}

    Path("own.py").write_bytes(SOURCE.replace(LF, then).replace(b"51", b"52"))
    with pytest.raises(campaign.CampaignError, match=r"own\.py has changed"):
        submit_here(spec(), "out.zarr")


@pytest.mark.slow
def test_the_searchs_findings_still_count():
    Path("own.py").write_bytes(SOURCE.replace(LF, CRLF))
    searched = spec(search="all") | {"test": [{"kind": "frequency", "frequency": [49.9, 50]}]}
    submit_here(searched, "out.zarr")
    (before,) = Store("out.zarr").findings("P/50fps/frequency")
    Path("own.py").write_bytes(SOURCE)
    submit_here(searched, "out.zarr", most_searches=0)
    assert Store("out.zarr").findings("P/50fps/frequency") == [before]
    assert not pending_searches(Store("out.zarr"))


def test_an_installed_module_resumes_too(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    module = tmp_path / "site/installed_pmu.py"
    module.write_bytes(SOURCE.replace(LF, CRLF))
    monkeypatch.syspath_prepend(tmp_path / "site")
    (estimator_spec,) = campaign.load_spec(spec("installed_pmu:estimate")).groups[0].estimators
    first_releases = f"{hashlib.sha256(module.read_bytes()).hexdigest()} {hashlib.sha256().hexdigest()}"
    assert estimator_spec.with_line_ends_of({}, first_releases).version == first_releases

    submit_here(spec("installed_pmu:estimate"), "out.zarr")
    assert not Store("out.zarr").failures()
    module.write_bytes(SOURCE)
    assert submit_here(spec("installed_pmu:estimate"), "out.zarr") == 0


def test_a_binary_file_is_not_text():
    Path("own.py").write_bytes(SOURCE)
    Path("taps.bin").write_bytes(b"ab\r\ncd")
    submit_here(spec(files=["taps.bin"]), "out.zarr")
    Path("taps.bin").write_bytes(b"ab\ncd")
    with pytest.raises(campaign.CampaignError, match=r"taps\.bin has changed"):
        submit_here(spec(files=["taps.bin"]), "out.zarr")
    assert set(with_each_line_end("taps.txt", b"\0\r\n\n")) == {b"\0\r\n\n"}
