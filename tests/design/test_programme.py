"""The programme against the suite's own errors."""

from dataclasses import replace
from itertools import cycle
from types import SimpleNamespace

import clarabel
import numpy as np
import pytest

import campaign
from campaign.design.files import conditions_table, taps_table, write_design
from campaign.design.firmware.options import FirmwareOptions
from campaign.design.firmware.writing import Firmware
from campaign.design.forms import Designer
from campaign.design.shortest import shortest
from campaign.design.waves import Basis
from tests.design.firmware import target_of
from tests.helpers import needs, records


def test_the_basis_is_even_or_odd_and_orthogonal_at_every_length():
    for half in [*range(2, 300), 1000, 5000]:
        for odd in (False, True):
            taps = Basis(half, 3200, even=not odd, odd=odd).taps
            np.testing.assert_array_equal(taps[::-1], -taps if odd else taps)
            products = taps.T @ taps
            assert abs(products - np.diag(np.diag(products))).max() < 1e-12 < 0.99 < np.diag(products).min()


def test_a_failed_solve_is_not_used(monkeypatch):
    """This solver claims a bound of 1e9, which would be taken for the design's ratio."""
    designer = Designer(target_of(), 41)
    least_squares = designer.design("single", np.inf)

    def failing(quadratic, linear, matrix, *_):
        x, z = np.full(len(linear), 1e9), np.ones(matrix.shape[0])
        return SimpleNamespace(solve=lambda: SimpleNamespace(status=clarabel.SolverStatus.NumericalError, x=x, z=z))

    monkeypatch.setattr(clarabel, "DefaultSolver", failing)
    design = designer.design("single", None)
    np.testing.assert_array_equal(design.taps, least_squares.taps)
    assert (design.ratio, design.binding) == (least_squares.ratio, [])


@pytest.mark.slow
def test_class_p_at_3200_samples_a_second_has_133_symmetric_taps():
    taps = shortest(target_of(sampling_rate=3200, phases=3, acquisition={"adc_bits": 12}), "single", 0.1, 5, print).taps
    assert len(taps) == 133
    np.testing.assert_allclose(taps, taps[::-1], atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(("form", "most"), [("single", 107), ("bank", 81)])
def test_class_m_is_as_short_as_a_separate_linear_programme_found(form, most):
    assert len(shortest(target_of(**{"class": "M"}), form, 0.01, 5, print).taps) <= most


@needs("cc")
@pytest.mark.slow
@pytest.mark.parametrize(("form", "phases"), [("single", 1), ("single", 3), ("bank", 1), ("bank", 3)])
def test_the_c_code_equals_the_taps_and_both_keep_the_programmes_ratio(tmp_path, form, phases):
    target = target_of(phases=phases, acquisition={"anti_alias": {"order": 2, "cutoff": 600}})
    design = Designer(target, 41).design(form, 0.8)
    firmware = Firmware(design.taps, target, FirmwareOptions(), "double" if phases == 3 else "float")
    write_design(tmp_path, design.taps, target, firmware)
    with (tmp_path / "spec.toml").open("a") as file:
        file.write('[[test]]\nkind = "frequency"\nduration = 0.2\n[[test]]\nkind = "ramp"\n')
    spec = campaign.load_spec(tmp_path / "spec.toml")
    found = records(spec)
    for group in spec.groups:
        taps, code = (found[group.test.path, label] for label in ("taps", "C code"))
        for metric, limit in group.limits.items():
            assert taps[metric].max() / limit <= 1.01 * design.ratio <= 0.81
            np.testing.assert_allclose(code[metric], taps[metric], atol=limit * (1e-6 if phases == 3 else 0.02))


@pytest.mark.slow
@pytest.mark.parametrize(("form", "phases", "drift", "length"), [("single", 3, 3, 55), ("bank", 1, 5, 63)])
def test_the_jump_of_a_drifting_clock_is_allowed_for(tmp_path, form, phases, drift, length):
    drifting = target_of(phases=phases, acquisition={"clock_drift": drift})

    def worst_ratio(design):
        np.savetxt(tmp_path / "taps.csv", design.taps, delimiter=",")
        estimator = taps_table(design.taps, str(tmp_path / "taps.csv"))
        tests = [{"kind": "frequency"}, {"kind": "ramp"}]
        spec = campaign.load_spec(conditions_table(drifting) | {"estimator": estimator, "test": tests, "trials": 8})
        found = {path: values for (path, _), values in records(spec).items()}
        return max(found[g.test.path][m].max() / limit for g in spec.groups for m, limit in g.limits.items())

    design = Designer(drifting, length).design(form, None)
    assert worst_ratio(design) <= 1.01 * design.ratio < 1  # the programme is exact only to first order
    assert worst_ratio(Designer(target_of(phases=phases), 37).design(form, None)) > 1


@pytest.mark.parametrize("form", ["single", "bank"])
def test_the_taps_make_up_for_the_anti_alias_filters_delay(form):
    """A Butterworth filter of order 4 delays by 2.613 / (2 pi cutoff), which 2 Hz off nominal is 1.7 % of TVE here."""
    target = target_of(acquisition={"anti_alias": {"order": 4, "cutoff": 300}})
    design = Designer(target, 41).design(form, None)
    t = (20 - np.arange(41)) / 800  # an impulse response begins with the newest sample's weight
    for deviation in (-2, 2):
        gain = design.taps[:, 0] @ np.exp(2j * np.pi * deviation * t)
        assert abs(gain * np.exp(-1j * deviation * 2.613 / 300) - 1) < 0.01


def worst_ratio_of_the_code(folder, design, target, tests):
    """Run a design's C code through some tests, with 8 trials, and return the largest ratio of an error to its limit."""
    firmware = Firmware(design.taps, target, FirmwareOptions(), "double")
    write_design(folder, design.taps, target, firmware)
    tables = firmware.tables_for_each_phase() if target.each_phase else [firmware.estimator_table()]
    tests = [test | {"duration": 0.2} for test in tests]
    spec = campaign.load_spec(conditions_table(target) | {"estimator": tables, "test": tests, "trials": 8})
    limits = {group.test.path: group.limits for group in spec.groups}
    return max(
        values[metric].max() / limit
        for (path, _), values in records(spec).items()
        for metric, limit in limits[path].items()
    )


LIMITS = {"tve": 1, "fe": 0.005, "rfe": 0.4}
SCANNED = {"channel_delay": {"b": 4e-4, "c": 8e-4}}
ADDED_KEYS = [
    {"acquisition": {"channel_offset": 0.03}},
    {"phases": 3, "acquisition": {"channel_offset": 0.03}},
    {"phases": 3, "acquisition": SCANNED},
    {"phases": 3, "test": {"kind": "unbalance", "magnitude": 0, "limits": LIMITS}},
    {"test": {"kind": "distortion", "limits": LIMITS}},
    {"phases": 3, "test": {"kind": "offset", "limits": LIMITS}},
    {"test": {"kind": "offset", "time_constant": 0.05, "limits": {"tve": 3}}},
    {"test": {"kind": "frequency", "frequency": [45, 55]}},
    {"test": {"kind": "phase_modulation", "modulation_frequency": 5, "limits": {"tve": 0.01}}},
    {"phases": 3, "test": {"kind": "frequency", "limits": {"magnitude_error": 2e-4}}},
    {"test": {"kind": "harmonic", "frequency": 52, "limits": {"phase_error": 1e-5, "fe": 1}}},
]


@needs("cc")
@pytest.mark.slow
@pytest.mark.parametrize(("keys", "form"), list(zip(ADDED_KEYS, cycle(["single", "bank"]))), ids=str)
def test_the_filter_is_shaped_for_the_whole_target(tmp_path, form, keys):
    """The code keeps the programme's ratio under what the keys add, and that of a design without them fails."""
    target, tests = target_of(**keys), [keys.get("test", {"kind": "frequency"})]
    design = Designer(target, 55).design(form, None)
    assert worst_ratio_of_the_code(tmp_path, design, target, tests) <= 1.02 * design.ratio < 1
    plain = Designer(target_of(phases=target.conditions.phases), 37).design(form, None)
    assert worst_ratio_of_the_code(tmp_path, plain, target, tests) > 1


@needs("cc")
@pytest.mark.slow
def test_each_phase_meets_the_limit_by_itself(tmp_path):
    """Three balanced phases have no image, so a bank for them need not reject it."""
    together = target_of(phases=3, test={"kind": "frequency", "limits": {"tve": 0.05}})
    apart, tests = replace(together, each_phase=True), [together.added[0].table]
    design = Designer(apart, 55).design("bank", None)
    assert worst_ratio_of_the_code(tmp_path, design, apart, tests) <= 1.02 * design.ratio < 1
    assert worst_ratio_of_the_code(tmp_path, Designer(together, 55).design("bank", None), apart, tests) > 1
