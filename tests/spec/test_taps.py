"""Taps as design tools save them, read through a spec."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from campaign import CampaignError, load_spec
from campaign.spec.tap_file import read_taps
from tests.helpers import spec_of

SAMPLES = Path(__file__).parent / "samples"
TAPS = [-0.25, 0.5, 1.5, 0.5, -0.25]
HEADER = "#define N 5\n/* {1, 2} */\nstatic const float h[N] = {\n-0.25f, .5F, // 7, 8\n(float)1.5, 5e-1, -0.25,\n};\n"


def saved(text):
    Path("h.txt").write_text(text)
    return Path("h.txt")


def loaded(file, **keys):
    return load_spec(spec_of({"algorithm": "fir_taps", "file": str(file), **keys}))


def taps(path, array=None):
    return np.frombuffer(read_taps(Path(path), array)).tolist()


def test_the_sample_header_is_a_hann_window():
    np.testing.assert_allclose(taps(SAMPLES / "taps.h"), np.hanning(35)[1:-1] / 17, rtol=0, atol=0.5e-10)


def test_a_count_is_no_tap():
    path = SAMPLES / "taps_after_a_count.txt"
    assert taps(path) == np.loadtxt(path, skiprows=1).tolist()


@pytest.mark.parametrize(
    "text",
    [
        HEADER,
        "[-0.25, 0.5, 1.5, 0.5, -0.25]",
        "% band [0 5]\nh = [-0.25 0.5 ...\n 1.5 0.5 -0.25]';",
        "h = [\n-0.25;\n0.5;\n1.5\n0.5\n-0.25\n];",
        "import numpy as np\nh = np.array([[-0.25, 0.5, 1.5, 0.5, -0.25]])",
        '{"rate": 800, "taps": [-0.25,0.5,1.5,0.5,-0.25]}',
        "Bands [0, 5]\n-0.25\n0.5\n1.5\n0.5\n-0.25\n",
        "5\n-0.25\n0.5\n1.5\n0.5\n-0.25\n",
        "4\n-0.25 0.5 1.5\n0.5 -0.25\n",
        "5, -0.25, 0.5, 1.5, 0.5, -0.25",
        "5\n1,-0.25\n2,0.5\n3,1.5\n4,0.5\n5,-0.25\n",
    ],
)
def test_taps_from_text(text):
    assert taps(saved(text)) == TAPS


@pytest.mark.parametrize("whole", [[4, 9, 12, 9, 4], [4, 9, 7, 2, 1]])
def test_a_first_tap_that_only_looks_like_a_count_stays(whole):
    assert taps(saved("\n".join(map(str, whole)))) == whole


def test_taps_from_binary_files():
    np.save("h.npy", np.array(TAPS, ">f4"))
    savemat("five.mat", {"Num": TAPS, "fs": 800, "note": "low-pass"}, do_compression=True)
    savemat("four.mat", {"Num": TAPS}, format="4", oned_as="column")
    assert taps("h.npy") == taps("five.mat") == taps("four.mat") == TAPS


def test_one_of_several_arrays_is_chosen_by_name():
    savemat("h.mat", {"h": TAPS, "g": [1, 2, 1]})
    for path in ("h.mat", saved(HEADER + "const short g[3] = {1, 2, 1};")):
        with pytest.raises(CampaignError, match=r"several arrays \(h, g\); choose one, as in array"):
            loaded(path)
        assert (taps(path, "h"), taps(path, "g")) == (TAPS, [1, 2, 1])
    labels = [estimator.label for estimator in loaded("h.mat", array=["h", "g"]).groups[0].estimators]
    assert labels == ["fir_taps h.mat array=h", "fir_taps h.mat array=g"]


class LeavesATrace:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.array([LeavesATrace()]), "Python objects"),
        (np.ones((3, 3)), r"shape \(3, 3\)"),
        (np.ones(3, complex), "real numbers"),
        (np.array([1, np.nan, 1]), "not finite"),
    ],
)
def test_an_array_that_is_no_filter_is_refused(array, words):
    np.save("h.npy", array)
    with pytest.raises(CampaignError, match=words):
        taps("h.npy")
    assert not Path("unpickled").exists()


def test_a_cut_mat_file_is_named():
    savemat("h.mat", {"h": TAPS})
    Path("h.mat").write_bytes(Path("h.mat").read_bytes()[:-9])
    with pytest.raises(CampaignError, match=r"h\.mat is damaged"):
        taps("h.mat")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("float h[5] = {1, 2, 1};", "5 values are declared and 3 given"),
        ("short h[] = {\n1,\nQ15(2), 1};", "line 3: 'Q15"),
        ("[0.1 0.2 ... 0.2 0.1]", r"'\.\.\.' is not"),
        ("[0,25; 0,5; 0,25]", "decimal points"),
        ("[1 2 1; 2 4 2; 1 2 1]", "one row or one column"),
    ],
)
def test_a_list_is_never_guessed_at(text, words):
    with pytest.raises(CampaignError, match=words):
        taps(saved(text))


@given(st.integers(0, len(HEADER)), st.integers(0, 9), st.text("[]{}(),;.=/*#e09 \n", max_size=4))
def test_no_header_gives_a_traceback(at, cut, inserted):
    with contextlib.suppress(CampaignError):
        assert np.isfinite(taps(saved(HEADER[:at] + inserted + HEADER[at + cut :]))).all()


def test_half_a_filter_runs_only_when_that_is_meant():
    with pytest.raises(CampaignError, match=r"not symmetric.*half a filter.*symmetric = false"):
        loaded(SAMPLES / "half_of_the_taps.txt")
    assert not loaded(SAMPLES / "half_of_the_taps.txt", symmetric=False).notices


def test_a_lopsided_filter_still_runs_and_keeps_its_key():
    path = saved("1\n5\n3\n2\n1\n")
    plain, meant = loaded(path), loaded(path, symmetric=False)
    assert "not symmetric" in plain.notices[0]
    assert plain.groups[0].estimators == meant.groups[0].estimators
    assert meant.groups[0].estimators[0].parameters == {"file": "h.txt"}
    with pytest.raises(CampaignError, match="not symmetric; correct them"):
        loaded(path, symmetric=True)
