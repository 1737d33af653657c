import numpy as np
import pytest
from scipy.io import savemat

from campaign.device.formats.replies.choices import parse_choices
from campaign.device.formats.replies.record_reply import read_reply
from campaign.errors import InputError

TIME = np.array([-1, 0, 1, 301]) / 30
VECTORS = {"time": TIME, "angle": TIME / 10, "frequency": 60 + TIME, "true_frequency": 61 + TIME}


def saved(tmp_path, text):
    path = tmp_path / "r.csv"
    path.write_text(text)
    return path


@pytest.mark.parametrize(("form", "resolution"), [(".3f", 1e-3), ("g", 1e-4), (".8e", 1e-7)])
def test_the_resolution_is_that_of_the_times_as_written(tmp_path, form, resolution):
    reply = read_reply(saved(tmp_path, "time,rocof,angle\n" + "".join(f"{t:{form}},2,\n" for t in TIME)))
    assert reply.tag_resolution == pytest.approx(resolution)
    assert reply.time == pytest.approx(TIME, abs=resolution / 2)
    assert (reply.rocof.tolist(), reply.angle, reply.valid.all()) == ([2] * 4, None, True)


def test_a_replayed_trial_is_a_reply(tmp_path):
    reply = read_reply(saved(tmp_path, "time,x,report_time,true_angle,angle\n0,1,,,\n0.1,1,0.1,0.5,0.6\n0.2,1,,,\n"))
    assert ([*reply.time, *reply.true_angle, *reply.angle], reply.losses) == ([0.1, 0.5, 0.6], {})


def test_a_file_without_headings_needs_numbers(tmp_path):
    path = saved(tmp_path, "20 1.5\n40 nan\nnan 1\n")
    with pytest.raises(InputError, match="--column time="):
        read_reply(path)
    reply = read_reply(path, parse_choices(["time=1", "magnitude=2"], ["time=ms"]))
    assert (reply.time.tolist(), reply.valid.tolist(), reply.losses.total()) == ([0.02, 0.04], [True, False], 1)


@pytest.mark.parametrize("oned_as", ["row", "column"])
@pytest.mark.parametrize("layout", ["variables", "struct", "struct array", "matrix"])
def test_mat_layouts(tmp_path, layout, oned_as):
    variables = {
        "variables": VECTORS | {"rocof": [], "note": "bench 3"},
        "struct": {"reply": VECTORS},
        "struct array": {"reply": np.rec.fromarrays(list(VECTORS.values()), names=list(VECTORS))},
        "matrix": {"reply": np.column_stack(list(VECTORS.values()))},
    }
    savemat(tmp_path / "r.mat", variables[layout], oned_as=oned_as)
    numbers = [f"{name}={number}" for number, name in enumerate(VECTORS, 1) if layout == "matrix"]
    reply = read_reply(tmp_path / "r.mat", parse_choices(numbers))
    for name, values in VECTORS.items():
        assert getattr(reply, name).tolist() == values.tolist()
    assert (reply.rocof, reply.valid.all(), reply.tag_resolution) == (None, True, 2.0**-49)


@pytest.mark.parametrize("angle", [TIME[:3], TIME * 1j, np.ones((4, 3))])
def test_a_mat_vector_must_match_the_times(tmp_path, angle):
    savemat(tmp_path / "r.mat", VECTORS | {"angle": angle})
    with pytest.raises(InputError, match="angle holds"):
        read_reply(tmp_path / "r.mat")


def test_a_cut_mat_file(tmp_path):
    path = tmp_path / "r.mat"
    savemat(path, VECTORS)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        read_reply(path)
