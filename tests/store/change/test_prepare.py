"""Resuming, extending, refreshing and repairing."""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
import xarray as xr

import campaign
from campaign.report.content import Report
from campaign.store.change.prepare import prepared
from tests.helpers import ROOT, assert_same_results, cli, files_of, loaded, spec_of, submit_here, write

STORE, FRESH = Path("store.zarr"), Path("fresh.zarr")
TESTS = [{"kind": "frequency", "frequency": [49, 51]}, {"kind": "ramp", "span": 0.3}]
OWN = "def estimate(x, sampling_rate, nominal_frequency):\n    return complex(x[0]), 50.0, {}\n"


def small(estimator="tft", test=TESTS, **keys):
    return spec_of(estimator, test, **{"duration": 0.2, "acquisition": {"snr_db": 60}} | keys)


def assert_as_fresh(spec, latest=False):
    shutil.rmtree(FRESH, ignore_errors=True)
    submit_here(spec, FRESH)
    assert_same_results(campaign.open_results(STORE, latest=latest), FRESH)


def test_a_resumed_run_computes_only_what_is_missing():
    spec = small(trials=5)
    assert submit_here(spec, STORE, unit_seconds=1e-9, most_units=7) == 7
    assert submit_here(spec, STORE) == 13
    assert submit_here(spec, STORE) == 0
    assert_as_fresh(spec)


@pytest.mark.parametrize(
    "larger",
    [
        small(["ipdft", "tft"], trials=20),
        small({"algorithm": "tft", "cycles": [1, 2, 3]}, trials=10, sampling_rate=[400, 800]),
        small(test=[TESTS[0] | {"frequency": [48, 49, 50, 51]}, TESTS[1] | {"span": [0.3, 45]}, "latency"], trials=10),
        small(trials=10, acquisition={"snr_db": [80, 60]}, **{"class": ["P", "M"]}),
        small(trials=1100),
    ],
)
@pytest.mark.slow
def test_an_extended_store_equals_a_fresh_one_and_recomputes_nothing(larger):
    first = submit_here(small(trials=10), STORE)
    assert first + submit_here(larger, STORE) == loaded(larger).records
    assert_as_fresh(larger)


def test_a_new_label_or_limit_recomputes_nothing():
    submit_here(small(), STORE)
    assert (
        submit_here(
            small({"algorithm": "tft", "cycles": 2.0, "label": "new"}, [TESTS[0] | {"limits": {"fe": 1}}]), STORE
        )
        == 0
    )
    row = campaign.summarize(campaign.open_results(STORE)).iloc[1]
    assert (row["estimator"], row["limit"], row["verdict"]) == ("new", 1, "pass")


def test_taking_something_out_deletes_nothing():
    larger = small(["tft", "dft"], trials=3)
    submit_here(larger, STORE)
    smaller = small("dft", [TESTS[0] | {"frequency": 51}])
    assert submit_here(smaller, STORE) == 0
    assert_as_fresh(smaller, latest=True)
    assert len(campaign.summarize(campaign.open_results(STORE))) == 20
    assert submit_here(larger, STORE) == 0
    assert_as_fresh(larger)


def test_what_no_spec_asked_for_is_not_missing():
    submit_here(small(["tft", "dft"]), STORE)
    submit_here(small(trials=3, acquisition={"snr_db": 40}), STORE)
    assert [cli(name, STORE).exit_code for name in ("status", "report", "dashboard")] == [0, 0, 0]
    table = campaign.summarize(campaign.open_results(STORE))
    found = table[["estimator", "snr_db", "trials", "missing"]].drop_duplicates().values.tolist()
    assert found == [["tft", 40, 3, 0], ["tft", 60, 2, 0], ["dft", 60, 2, 0]]


def test_an_unfinished_trial_of_what_was_taken_out_is_still_no_pass():
    submit_here(small("dft", TESTS[0]), STORE, unit_seconds=1e-9, most_units=2)
    submit_here(small("tft", TESTS[0]), STORE)
    assert campaign.summarize(campaign.open_results(STORE)).query("estimator == 'dft'")["missing"].all()
    assert cli("report", STORE).exit_code == 0


@pytest.mark.parametrize(
    ("change", "words", "affected"),
    [
        ({"seed": 2}, "seed was 1 and is now 2", 16),
        ({"phases": 3}, "phases was 1 and is now 3", 16),
        ({"acquisition": {"snr_db": 60, "anti_alias": "none"}}, "anti_alias was ideal and is now none", 16),
        ({"duration": 0.4}, r"duration was 0.2 and is now 0.4 \(P/50fps/frequency\)", 8),
        ({"test": [TESTS[0], TESTS[1] | {"exclusion": 0.1}]}, "exclusion was 0.04 and is now 0.1", 8),
        ({"standard": "2011"}, "reference_p has changed", 8),
    ],
)
@pytest.mark.slow
def test_a_change_that_alters_numbers_is_refused_until_refreshed(change, words, affected):
    submit_here(spec := small(["tft", "reference_p"]), STORE)
    before = files_of(STORE)
    with pytest.raises(campaign.CampaignError, match=f"(?s){words}.*refresh=True"):
        submit_here(spec | change, STORE)
    assert files_of(STORE) == before
    assert submit_here(spec | change, STORE, refresh=True) == affected
    assert_as_fresh(spec | change)


@pytest.mark.slow
def test_an_edited_plug_in_is_refused_until_refreshed(tmp_path):
    write(tmp_path / "own.py", "from helper import ROCOF\n" + OWN.format("ROCOF"))
    write(tmp_path / "helper.py", "ROCOF = 9.0")
    submit_here(spec := small(["tft", {"algorithm": "own.py:estimate", "cycles": 1}]), STORE)
    write(tmp_path / "unrelated.py", "")
    assert submit_here(spec, STORE) == 0
    write(tmp_path / "helper.py", "ROCOF = 0.0")
    with pytest.raises(campaign.CampaignError, match=r"helper\.py has changed"):
        submit_here(spec, STORE)
    assert submit_here(spec, STORE, refresh=True) == 8
    assert_as_fresh(spec)


def test_mending_code_that_never_ran_needs_no_refresh(tmp_path):
    write(tmp_path / "own.py", OWN.format("1 / 0"))
    submit_here(spec := small({"algorithm": "own.py:estimate", "cycles": 1}), STORE)
    write(tmp_path / "own.py", OWN.format("0"))
    assert submit_here(spec, STORE) == 8
    assert "ZeroDivision" not in cli("status", STORE).stdout


def test_a_refresh_keeps_a_copy_of_what_it_will_not_recompute():
    submit_here(old := small(["tft", "dft"]), STORE)
    submit_here(small(seed=2), STORE, refresh=True)
    assert_as_fresh(small(seed=2))
    submit_here(old, "old.zarr")
    assert_same_results(Path("store.before-refresh-1.zarr"), Path("old.zarr"))


@pytest.mark.slow
@pytest.mark.parametrize("broken", ["def estimate(:", OWN.format("1 / 0")])
def test_results_survive_a_refresh_with_code_that_cannot_run(tmp_path, broken):
    write(tmp_path / "own.py", OWN.format(7))
    submit_here(spec := small({"algorithm": "own.py:estimate", "cycles": 1}, TESTS[0]), STORE)
    before = campaign.open_results(STORE).load()
    for source in (broken, OWN.format(0)):
        write(tmp_path / "own.py", source)
        with suppress(campaign.CampaignError):
            submit_here(spec, STORE, refresh=True)
    (copy,) = tmp_path.glob("store.*.zarr")
    assert_same_results(copy, before)


def test_a_mistyped_cluster_file_is_refused_before_a_refresh():
    submit_here(ROOT / "tests/store/format_1/spec.toml", STORE)
    before = files_of(STORE)
    write(Path("other.toml"), 'class = "P"\nsampling_rate = 800\nseed = 2\n[[estimator]]\nalgorithm = "tft"')
    result = cli("submit", "other.toml", "--out", STORE, "--refresh", "--cluster", "nowhere.toml")
    assert (result.exit_code, files_of(STORE)) == (2, before)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("stage", ["create", "extend", "cut anew", "refresh"])
@pytest.mark.slow
def test_a_stop_between_any_two_writes_loses_nothing(tmp_path, monkeypatch, stage):
    """Stops at every write of data or of the root, and at every ninth other one."""
    own, tests = {"algorithm": "own.py:estimate", "cycles": 1}, TESTS[1:]
    write(tmp_path / "own.py", OWN.format(7))
    submit_here(small(own if stage == "refresh" else "tft", tests), "before.zarr")
    write(tmp_path / "own.py", OWN.format(0))
    estimators = {"refresh": own, "cut anew": ["dft", "ipdft", "tft"]}.get(stage, ["dft", "tft"])
    spec = loaded(small(estimators, tests, trials=3))
    replace, written, stop_at = Path.replace, [], [None]

    def counted(self, target):
        if len(written) == stop_at[0]:
            raise Killed
        written.append(target.name)
        return replace(self, target)

    def attempt(stop):
        shutil.rmtree(STORE, ignore_errors=True)
        if stage != "create":
            shutil.copytree("before.zarr", STORE)
        written.clear()
        stop_at[0] = stop
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", counted)
            submit_here(spec, STORE, refresh=True)

    attempt(None)
    STORE.rename(FRESH)
    fresh = campaign.open_results(FRESH).load()
    stops = [
        k
        for k, name in enumerate(written)
        if k % 9 == 0 or ".0.0" in name or ".0.0" in written[k - 1] or name == "manifest.txt"
    ]
    for stop in stops:
        with pytest.raises(Killed):
            attempt(stop)
        if stage in ("extend", "cut anew"):
            assert campaign.open_results(STORE)["P/50fps/ramp/tve"].sel(algorithm="tft")[..., :2].notnull().all()
        submit_here(spec, STORE, refresh=True)
        assert_same_results(STORE, fresh)


@pytest.mark.parametrize("harm", ["truncate", "empty", "flip", "delete"])
@pytest.mark.parametrize("array", ["frequency/fe", "frequency/status", "ramp/tve_trace", "ramp/rfe_by_trial"])
@pytest.mark.slow
def test_a_damaged_chunk_is_named_kept_and_computed_again(array, harm, capsys):
    submit_here(spec := small(), STORE)
    (chunk,) = (STORE / "P/50fps" / array).glob("c.*")
    good = chunk.read_bytes()
    bad = {"truncate": good[: len(good) // 2], "empty": b"", "flip": good[:20] + bytes([good[20] ^ 1]) + good[21:]}.get(
        harm
    )
    chunk.unlink() if bad is None else chunk.write_bytes(bad)

    status = cli("status", STORE)
    assert status.exit_code == 3
    assert bad is None or f"{chunk} is damaged" in status.stdout
    if array == "frequency/fe":
        report = cli("report", STORE, "--format", "csv")
        assert report.exit_code == 3
        assert "incomplete" in report.stdout if bad is None else "is damaged" in report.stderr
    capsys.readouterr()
    assert submit_here(spec, STORE) == 4
    assert bad is None or (
        str(chunk) in capsys.readouterr().err and bad in files_of(STORE / "_campaign/damaged").values()
    )
    assert_as_fresh(spec)


def test_a_full_disk_is_named_and_loses_nothing(monkeypatch):
    submit_here(small(), STORE)
    fsync, room = os.fsync, iter(range(60))

    def full(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(campaign.CampaignError, match=r"No space left.*resume"):
        patch.setattr(os, "fsync", full)
        submit_here(small(trials=4), STORE)
    assert submit_here(small(trials=4), STORE) <= 8
    assert_as_fresh(small(trials=4))


def test_a_second_submitter_is_refused_while_status_still_works():
    with prepared(STORE, loaded(small()), refresh=False, say=print):
        with pytest.raises(campaign.CampaignError, match=f"locked: process {os.getpid()}"):
            submit_here(small(), STORE)
        assert "running" in cli("status", STORE).stdout
    assert submit_here(small(), STORE) == 8


@pytest.mark.parametrize("name", ["thesis/chapter.tex", "thesis/zarr.json", "thesis"])
def test_out_naming_something_else_is_refused_untouched(tmp_path, name):
    write(tmp_path / name, '{"attributes": {}}')
    before = list(tmp_path.rglob("*")), files_of(tmp_path)
    with pytest.raises(campaign.CampaignError, match="thesis exists and is not a result store"):
        submit_here(small(), "thesis")
    assert (list(tmp_path.rglob("*")), files_of(tmp_path)) == before


@pytest.mark.parametrize("content", [b'{"attrib', None])
@pytest.mark.parametrize("name", ["zarr.json", "_campaign/manifest.txt"])
def test_either_copy_of_the_manifest_mends_the_other(name, content):
    submit_here(spec := small(test=TESTS[0]), STORE)
    whole = files_of(STORE)
    (STORE / name).unlink() if content is None else (STORE / name).write_bytes(content)
    assert cli("report", STORE).exit_code == 0
    assert submit_here(spec, STORE) == 0
    assert files_of(STORE) == whole


@pytest.mark.parametrize("content", [b'{"attrib', None])
def test_a_store_without_any_manifest_is_never_overwritten(content):
    submit_here(small(test=TESTS[0]), STORE)
    for file in (STORE / "zarr.json", STORE / "_campaign/manifest.txt"):
        file.unlink() if content is None else file.write_bytes(content)
    before = files_of(STORE)
    with pytest.raises(campaign.CampaignError, match=r"damaged|not a result store"):
        submit_here(small(), STORE)
    assert files_of(STORE) == before


def test_an_earlier_root_put_back_after_a_refresh_is_not_believed():
    submit_here(small(test=TESTS[0]), STORE)
    earlier = (STORE / "zarr.json").read_bytes()
    submit_here(small(test=TESTS[0], seed=2), STORE, refresh=True)
    (STORE / "zarr.json").write_bytes(earlier)
    assert campaign.open_results(STORE).attrs["seed"] == 2
    (STORE / "_campaign/manifest.txt").unlink()
    with pytest.raises(campaign.CampaignError, match="is from another submit"):
        campaign.open_results(STORE)


@pytest.mark.slow
@pytest.mark.parametrize("lost", [["zarr.json"], ["zarr.json", "_campaign/zarr.json", "_campaign/manifest.txt"]])
def test_chunks_that_the_manifest_does_not_own_never_count(lost):
    """With all three files put back, nothing tells of the extension but its chunks, as in format 1."""
    submit_here(small(), STORE)
    earlier = {name: (STORE / name).read_bytes() for name in lost}
    submit_here(small(["tft", "dft"], trials=3), STORE)
    for name, content in earlier.items():
        (STORE / name).write_bytes(content)
    submit_here(spec := small(["tft", "ipdft"], trials=3), STORE)
    assert_as_fresh(spec, latest=True)


def test_a_grown_store_is_cut_anew_into_as_few_files_as_a_fresh_one():
    submit_here(small(), STORE)
    larger = small({"algorithm": "tft", "cycles": [1, 2, 3, 4, 5]}, acquisition={"snr_db": [60, 70, 80]})
    assert submit_here(larger, STORE) == loaded(larger).records - 8
    assert_as_fresh(larger)
    assert len(files_of(STORE)) == len(files_of(FRESH))
    plain = xr.open_datatree(STORE, engine="zarr")["P/50fps/ramp"]
    assert plain["tve"].notnull().all() and plain["tve_trace"].notnull().all()


def test_a_label_never_joins_two_estimators_in_one_verdict():
    submit_here(small({"algorithm": "tft", "label": "mine"}), STORE)
    submit_here(small({"algorithm": "dft", "label": "mine"}, "latency"), STORE)
    verdicts = Report(campaign.open_results(STORE)).verdicts
    assert [{row.keys["algorithm"] for row in verdict.rows} for verdict in verdicts] == [{"dft"}, {"tft"}]


def test_a_test_taken_out_is_judged_by_the_latest_edition():
    submit_here(small(), STORE)
    submit_here(small(test="latency", standard="2011"), STORE)
    (verdict,) = Report(campaign.open_results(STORE)).verdicts
    assert verdict.by_test["frequency"]["rfe"].limit == 0.01


def test_a_changed_callable_is_noticed_beside_its_namesake_in_another_class():
    def spec(*values):
        pairs = zip("PM", values, strict=True)
        return small(
            [{"algorithm": lambda x, a, b, f=f: (1, f, 0), "cycles": 1, "class": c} for c, f in pairs], TESTS[0]
        )

    submit_here(spec(50, 51), STORE)
    with pytest.raises(campaign.CampaignError, match="<lambda> has changed"):
        submit_here(spec(52, 51), STORE)


def test_a_rebuilt_extension_module_is_noticed(tmp_path, monkeypatch):
    write(tmp_path / "site/built/__init__.py", OWN.format(0))
    write(tmp_path / "site/built/core.so", "one build")
    monkeypatch.syspath_prepend(tmp_path / "site")
    submit_here(spec := small({"algorithm": "built:estimate", "cycles": 1}), STORE)
    write(tmp_path / "site/built/core.so", "another")
    with pytest.raises(campaign.CampaignError, match="built:estimate has changed"):
        submit_here(spec, STORE)


def test_results_without_their_status_are_still_protected():
    submit_here(small(), STORE)
    for chunk in STORE.glob("*/*/*/status/c.*"):
        chunk.unlink()
    with pytest.raises(campaign.CampaignError, match="seed was 1"):
        submit_here(small(seed=2), STORE)


def test_a_name_that_differs_only_in_case_is_refused():
    submit_here(small(test=TESTS[0] | {"name": "H"}), STORE)
    with pytest.raises(campaign.CampaignError, match="differs only in case"):
        submit_here(small(test=TESTS[0] | {"name": "h"}), STORE)


def test_the_envelope_against_time_follows_a_spec_with_fewer_trials():
    submit_here(small(trials=40), STORE)
    submit_here(small(trials=2), STORE)
    ramp = campaign.open_results(STORE, latest=True)["P/50fps/ramp"]
    assert campaign.envelope(ramp)["rfe"].max().item() == pytest.approx(ramp["rfe"].max().item(), rel=1e-7)
