import numpy as np

import campaign
from campaign.store.reader import Store
from campaign.store.versions import WorkerVersions, own_versions
from tests.helpers import spec_of, submit_here


def test_each_set_of_workers_versions_is_kept_once():
    submit_here(spec_of(test={"kind": "frequency", "frequency": 50, "duration": 0.1}), "s.zarr")
    older = own_versions() | {"numpy": "2.2.0"}
    for versions in (own_versions(), older, own_versions()):
        WorkerVersions(Store("s.zarr")).add(versions)
    kept = campaign.open_results("s.zarr").attrs["worker_versions"]
    assert [versions["numpy"] for versions in kept] == [np.__version__, "2.2.0"]
