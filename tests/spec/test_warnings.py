"""Per cent typed for p.u., mHz for Hz, and names that Windows cannot have."""

import pytest

import campaign
from campaign.errors import InputError
from campaign.spec import schema
from tests.helpers import spec_of


def notices(test, **keys):
    return campaign.load_spec(spec_of("tft", test, **keys)).notices


@pytest.mark.parametrize(
    ("kind", "key", "typed", "meant"),
    [
        ("magnitude_step", "size", 10, 0.1),
        ("magnitude_step", "size", -10, -0.1),
        ("magnitude", "magnitude", 120, 1.2),
        ("frequency", "magnitude", 100, 1),
        ("amplitude_modulation", "depth", 10, 0.1),
        ("combined_modulation", "depth", 10, 0.1),
        ("harmonic", "level", 10, 0.1),
    ],
)
def test_per_cent_is_refused_with_the_value_to_write(kind, key, typed, meant):
    with pytest.raises(InputError, match=rf"{key}: it is in p\.u\..*for {typed} % write {meant}$"):
        notices({"kind": kind, key: typed})
    assert notices({"kind": kind, key: meant}) == ()


@pytest.mark.parametrize(
    ("test", "words"),
    [
        ({"kind": "magnitude_step", "size": [0.1, 5]}, "size: it is in p.u., so 5 is taken as 500 %"),
        ({"kind": "magnitude", "magnitude": 20}, "for 20 % write 0.2"),
        ({"kind": "harmonic", "level": 1}, "for 1 % write 0.01"),
        ({"kind": "magnitude", "limits": {"magnitude_error": 0.5}}, "for 0.5 % write 0.005"),
        ({"kind": "frequency", "limits": {"fe": 5, "rfe": 1}}, "5 is taken as 5000 mHz; for 5 mHz, write 0.005"),
        ({"kind": "latency", "limits": {"latency": 40}}, "40 is taken as 40000 ms; for 40 ms, write 0.04"),
    ],
)
def test_a_large_value_that_may_be_meant_runs_with_a_notice(test, words):
    (notice,) = notices(test)
    assert words in notice


@pytest.mark.parametrize("name", ["why?", "a:b", "a*", 'a"b', "<a>", "a|b", "CON", "nul.txt", "Com1", "aux .x", "etc."])
def test_a_name_that_windows_cannot_have_is_refused_only_there(monkeypatch, name):
    monkeypatch.setattr(schema, "WINDOWS", False)
    (notice,) = notices({"kind": "latency", "name": name}, name=name)
    assert "cannot be copied to Windows" in notice
    monkeypatch.setattr(schema, "WINDOWS", True)
    for spec in (spec_of(name=name), spec_of(test={"kind": "latency", "name": name})):
        with pytest.raises(InputError, match=r"name: .* becomes a folder's name, and Windows"):
            campaign.load_spec(spec)


@pytest.mark.parametrize("name", ["control", "COM10", "v1.2", "φ step (10 %)"])
def test_other_names_are_taken_on_windows(monkeypatch, name):
    monkeypatch.setattr(schema, "WINDOWS", True)
    assert notices({"kind": "latency", "name": name}, name=name) == ()
