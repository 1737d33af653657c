import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import campaign
from campaign.estimators.registry import BUILT_IN
from campaign.keys import axis_values
from campaign.plugins.adapter import Plugin
from campaign.spec.problems import key_fields
from campaign.spec.schema import AcquisitionKeys, CampaignKeys, EstimatorKeys, TestKeys
from campaign.standard.registry import KINDS
from tests.helpers import ROOT, cli, loaded, spec_of, write

CLEAN = """\
# Ångström's campaign
standard = "2014"
class = "M"
sampling_rate = 8000

[acquisition]
snr_db = [inf, 80.5]

[[estimator]]
algorithm = "cs_tfm"
window = ["hann", "rectangular"]
interharmonic = true

[[test]]
kind = "amplitude_modulation"
"""


def essence(spec):
    groups = [(g.test, g.limits, g.points, [(e.key, e.label) for e in g.estimators]) for g in spec.groups]
    return spec.standard, spec.trials, spec.conditions, spec.acquisitions, groups


def swapped(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        text = text.replace(old, new)
    return text.encode()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")),
        swapped("\n", "\r\n"),
        swapped("\n", "\r"),
        swapped(" = ", "\xa0=\t"),
        CLEAN.upper().encode(),
        swapped("hann", "Hanning", "rectangular", "boxcar", "amplitude_modulation", "AM", "cs_tfm", "CS-TFM"),
        swapped("8000", '"8000"', "80.5", '"80,5"', "inf", '"Inf"', "true", '"true"'),
        swapped('"2014"', "2014"),
        swapped('"2014"', '"IEEE Std C37.118.1a-2014"'),
        swapped("[[estimator]]", "[estimator]"),
    ],
)
def test_a_spec_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "variant.toml").write_bytes(content)
    assert essence(loaded("variant.toml")) == essence(loaded(write(tmp_path / "clean.toml", CLEAN)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (swapped("window", "windw"), "[[estimator]] 1: windw: unknown key; did you mean window?"),
        (swapped("algorithm", "algoritm"), "algoritm: unknown key; did you mean algorithm?"),
        (swapped("snr_db", "snr"), "[acquisition]: snr: unknown key; did you mean snr_db?"),
        (
            swapped("cs_tfm", "tltf", "interharmonic = true", ""),
            "algorithm: unknown algorithm 'tltf'; did you mean tltft?",
        ),
        (swapped("interharmonic = true", "cycles = 0.2"), "cycles: a window of 32 samples is too short"),
        (swapped("8000", "400"), "sampling_rate: 400 samples/s is too low"),
        (swapped("8000", '"8,000"'), "sampling_rate: '8,000' could mean 8000 or 8.000"),
        (swapped("8000", "  # FILL IN"), "write a value after the ="),
        (swapped("8000", "true"), "sampling_rate: expected one number"),
        (swapped("8000", "8 kHz"), "write numbers with no unit"),
        (swapped("sampling_rate = 8000", ""), "sampling_rate: this key is required"),
        (swapped('"2014"', "“2014”"), "curly"),
        (swapped("2014", "2005"), "standard: unknown edition"),
        (swapped("hann", "kaiser"), 'window: write this window as "kaiser(beta)"'),
        (swapped("[[test]]", "[[tests]]"), "did you mean test?"),
        (CLEAN.encode() + b"limits = {tvx = 1}", "limits: tvx: unknown key"),
        (CLEAN.encode() + b'name = "../up"', "name: '../up' becomes a folder's name"),
        (CLEAN.encode() + b'[[test]]\nkind = "am"', "[[test]] 2: name: two tests are called amplitude_modulation"),
        (b"reporting_rate = 30\n" + CLEAN.encode(), "reporting_rate: the standard has no 30 at 50 Hz"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not a text file"),
        (b"", "estimator: there is none"),
        (b"#" * 1_000_001, "over the limit of 1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_spec_is_refused_before_any_work(tmp_path, content, words):
    (tmp_path / "bad.toml").write_bytes(content)
    result = cli("submit", "bad.toml")
    assert result.exit_code == 2
    assert "bad.toml" in result.stderr
    assert words in result.stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (
            spec_of("dft", "out_of_band", sampling_rate=180),
            "sampling_rate: 180 samples/s is too low for this test's 100 Hz",
        ),
        (spec_of("dft", {"kind": "harmonic", "order": 9}), "too low for this test's 450 Hz"),
        (spec_of({"algorithm": "tltft", "cycles": 1}), "cycles: 1 is too short"),
        (spec_of({"algorithm": "fir_flat_top", "length": 200}), "length: the filter needs a centre tap"),
        (spec_of({"algorithm": "fir_window", "length": 201}), "reference_frequency: this key is required"),
        (spec_of(test={"kind": "ramp", "rate": 0}), "rate: a ramp needs a rate"),
        (spec_of(test={"kind": "ramp", "exclusion": 3}), "exclusion: 3 s at each corner leaves no report"),
        (spec_of(test={"kind": "frequency", "class": "M"}), "class: no test shares a class"),
        (spec_of(test={"kind": "frequency", "frequency": []}), "frequency: the list is empty"),
        (spec_of(test={"kind": "frequency", "frequency": {"start": 52, "stop": 48, "step": 1}}), "do not lead"),
        (spec_of({"algorithm": "tft", "delay": 3}), "delay: unknown key; it belongs in an estimator's convention"),
        (spec_of(snr_db=80), r"snr_db: unknown key; it belongs in the \[acquisition\] table"),
        (spec_of({"algorithm": "tft", "trials": 3}), "trials: unknown key; it belongs at the top"),
        (spec_of(test={"kind": "harmonic", "level": 10}), "level: it is in p.u., up to 1; for 10 % write 0.1"),
        (spec_of(test={"kind": "phase_step", "size": 10}), "size: it is in radians"),
        (spec_of(test=None, sampling_rate=8), "^spec: .* 1: sampling_rate: 8 samples/s is too low"),
        # Sizes, each refused without making the thing.
        (spec_of(test={"kind": "frequency", "frequency": {"start": 48, "stop": 52, "step": 1e-12}}), "100,000 values"),
        (
            spec_of(test={"kind": "harmonic", "order": list(range(2, 999)), "frequency": list(range(1, 999))}),
            "limit of 100,000",
        ),
        (
            spec_of({"algorithm": "tft", "cycles": list(range(1, 200)), "harmonics": list(range(1, 50))}),
            "limit of 2,000",
        ),
        (spec_of(["tft", "dft", "ipdft"], trials=10**7, acquisition={"snr_db": list(range(99))}), "trials: .* exceed"),
        (spec_of(trials=10**12), "trials: it must be less than"),
        (spec_of(duration=1e9), "duration: .* reports per trial exceed"),
        (spec_of(duration=1000, sampling_rate=100_000), "duration: a record of .* samples exceeds"),
        (spec_of({"algorithm": "tft", "cycles": 200}, sampling_rate=1e6), "cycles: .* choose one of 3 to"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_run_is_named(spec, words):
    with pytest.raises(campaign.CampaignError, match=words):
        campaign.load_spec(spec)


def test_all_errors_are_reported_together():
    estimators = [{"algorithm": "tft", "cycels": 2}, {"algorithm": "tltft", "cycles": 1}, "nothing"]
    with pytest.raises(campaign.CampaignError) as caught:
        campaign.load_spec(spec_of(estimators, ["rmp", {"kind": "harmonic", "order": 1}], trails=3, phases=2))
    assert "has 7 problems" in str(caught.value)
    assert all(key in str(caught.value) for key in ("cycels", "cycles", "nothing", "rmp", "order", "trails", "phases"))


def test_a_range_includes_its_stop_and_mixes_with_numbers():
    assert axis_values([1, {"start": 0.1, "stop": 0.4, "step": 0.1}]) == [1, 0.1, 0.2, 0.3, 0.4]
    assert axis_values({"start": 10, "stop": 25, "step": 10}) == [10, 20, 25]


def test_an_estimator_narrows_the_classes_and_replaces_the_rates():
    estimators = [{"algorithm": "tft", "window": [{"name": "kaiser", "beta": 8}, "hann"]}]
    estimators += [{"algorithm": "reference_m", "class": "M", "sampling_rate": 800, "label": "model"}]
    spec = loaded(spec_of(estimators, ["latency", "oob"], sampling_rate=4000, **{"class": ["P", "M"]}))
    both = ["tft kaiser(8) 4kHz", "tft hann 4kHz"]
    assert {g.test.path: [e.label for e in g.estimators] for g in spec.groups} == {
        "P/50fps/latency": both,
        "M/50fps/latency": [*both, "model"],
        "M/50fps/out_of_band": [*both, "model"],
    }


def test_limits_replace_only_those_named():
    (group,) = loaded(spec_of(test={"kind": "frequency", "limits": {"tve": 0.5, "rfe": math.inf}})).groups
    assert group.limits == {"tve": 0.5, "fe": 0.005}


SPECS = [
    path for folder in ("specs", "examples") for path in (ROOT / folder).rglob("*.toml") if "cluster" not in path.name
]


@pytest.mark.parametrize("path", SPECS, ids=lambda path: path.name)
def test_every_spec_in_the_repository_loads(path):
    if "[[estimator]]" not in path.read_text("utf-8"):
        assert cli("export", path, "--out", "waves", "--dry-run").exit_code == 0
        return
    result = cli("submit", path, "--dry-run")
    assert result.exit_code == 0
    assert f"{loaded(path).records:,} trial records" in result.stdout


_WORDS = [*BUILT_IN, "ramp", "am", "phase_step", "trajectory", "P", "hann", "kaiser(3)", "x.py:f", "a.m"]
_MODELS = [*BUILT_IN.values(), *KINDS.values(), CampaignKeys, AcquisitionKeys, EstimatorKeys, TestKeys, Plugin]
_KEYS = sorted(
    {key for model in _MODELS for key in key_fields(model)} | {"start", "stop", "step", "cutoff", "tve", "test"}
)
_LEAVES = st.one_of(
    st.sampled_from([*_WORDS, 0, 1, 2, 3, 0.5, 50, 101]), st.floats(), st.integers(), st.booleans(), st.text(max_size=5)
)
_VALUES = st.recursive(
    _LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(_KEYS), inner, max_size=3),
    max_leaves=5,
)


def _table(*models):
    """Mostly keys that belong there, so that checking gets beyond their names."""
    own = [key for model in models for key in key_fields(model)]
    return st.dictionaries(st.sampled_from(own * 20 + _KEYS), _VALUES, max_size=2)


@settings(max_examples=400)
@given(st.sampled_from([*BUILT_IN, f"{ROOT}/examples/own_estimator/my_pmu.m"]), st.sampled_from(list(KINDS)), st.data())
@pytest.mark.slow
def test_no_values_give_a_traceback(algorithm, kind, data):
    models = [
        (CampaignKeys,),
        (AcquisitionKeys,),
        (BUILT_IN.get(algorithm, Plugin), EstimatorKeys),
        (KINDS[kind], TestKeys),
    ]
    top, acquisition, estimator, test = (data.draw(_table(*group)) for group in models)
    spec = spec_of({"algorithm": algorithm} | estimator, {"kind": kind} | test, acquisition=acquisition) | top
    try:
        assert campaign.load_spec(spec).records > 0
    except campaign.CampaignError as error:
        assert str(error).startswith("spec")


@pytest.mark.slow
@settings(max_examples=400)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.binary(max_size=6))
def test_no_bytes_give_a_traceback(tmp_path, at, cut, inserted):
    (tmp_path / "s.toml").write_bytes(CLEAN.encode()[:at] + inserted + CLEAN.encode()[at + cut :])
    try:
        assert campaign.load_spec("s.toml").records > 0
    except campaign.CampaignError as error:
        assert str(error).startswith("s.toml")


def test_code_in_place_of_a_spec_is_sent_to_init():
    result = cli("submit", ROOT / "examples/own_estimator/my_pmu.py")
    assert (result.exit_code, "campaign init" in " ".join(result.stderr.split())) == (2, True)


def test_a_spec_may_be_named_like_code(tmp_path):
    assert campaign.load_spec(write(tmp_path / "class.M", CLEAN)).name == "class"


def test_too_many_points_are_refused_at_the_test_that_crosses_the_limit(monkeypatch):
    monkeypatch.setattr("campaign.spec.load.MAX_POINTS", 50)
    tests = [{"kind": "frequency", "name": "a"}, {"kind": "frequency", "name": "b"}, {"kind": "frequency", "name": "b"}]
    with pytest.raises(campaign.CampaignError, match=r"\[\[test\]\] 2: the tests exceed") as error:
        loaded(spec_of(test=tests))
    assert "two tests are called" not in str(error.value)
