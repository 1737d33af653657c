from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from campaign import CampaignError
from campaign.spec.tap_file import read_taps
from campaign.spec.trajectory_file import read_trajectory
from campaign.standard.trajectory import Trajectory

CLEAN = "time,frequency,magnitude\n0,50,1\n0.5,50.125,0.98\n1,49.9,1.01\n"
TABLE = [[0, 0.5, 1], [50, 50.125, 49.9], [1, 0.98, 1.01]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def saved(content):
    Path("f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path("f.csv")


def trajectory(content):
    return np.frombuffer(read_trajectory(saved(content), Trajectory(file=""), 50, [])).reshape(3, -1)


def taps(content):
    return np.frombuffer(read_taps(saved(content))).tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(f"Störung, 1. Dezember\n{CLEAN}".encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        CLEAN.replace("\n", "\r\n").upper(),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", " , "),
        CLEAN.partition("\n")[2],
        SEMICOLONS,
        f"sep=;\nEvent 2016;;\n{SEMICOLONS}",
        SEMICOLONS.replace(";", " "),
        "".join(",".join(f'"{cell}"' for cell in line.split(";")) + "\n" for line in SEMICOLONS.splitlines()),
        "Freq [Hz],note,Time (ms),Mag (%)\n50,a,2000,100\n50.125,,2500,98\n49.9,c,3000,101\n",
    ],
)
def test_a_trajectory_reads_the_same_however_it_was_saved(content):
    np.testing.assert_allclose(trajectory(content), TABLE, rtol=1e-15)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("50.125", "fifty"), "line 3: 'fifty' is not a finite number"),
        (CLEAN.replace("\n0.5,", "\n#DIV/0!,"), "line 3: '#DIV/0!' is not a finite number"),
        (CLEAN.replace("\n1,", "\n0.5,"), "line 4: time must rise"),
        (CLEAN.replace("49.9", "-0.1"), "line 4: the frequency is far from 50 Hz"),
        (CLEAN.replace("1.01", "230"), "line 4: the magnitude must be in p.u."),
        (CLEAN.replace(".", ","), "line 3: more values than headings"),
        (SEMICOLONS.replace("49,9", "49.9"), "could mark decimals or thousands"),
        (CLEAN.replace("magnitude", "magnitud"), "did you mean magnitude"),
        (CLEAN.replace("frequency", "frequency (mHz)"), "frequency_unit"),
        (CLEAN.replace("time,frequency", "a,b"), "needs a heading row"),
        ("time,frequency\n0,50\n", "at least two rows"),
    ],
)
def test_a_bad_trajectory_is_named(content, words):
    with pytest.raises(CampaignError, match=f"f.csv.*{words}"):
        trajectory(content)


@pytest.mark.parametrize(
    "content",
    [
        "-0.25\n1.5\n0.125\n",
        "My filter, v2\ntap\n-0.25\n\n1.5\n1.25e-1",
        "-0,25\r\n1,5\r\n0,125\r\n".encode("utf-16"),
        '"-0,25"\n"1,5"\n"0,125"\n',
        "-0.25, 1.5, 0.125\n",
        "  -2.5000000e-01   1.5000000e+00   1.2500000e-01\n",
        "-0,25;1,5;0,125\n",
        "n,h\n0,-0.25\n1,1.5\n2,0.125\n",
        "% exported\n-0.25,\n1.5,\n0.125\n",
    ],
)
def test_taps_read_the_same_however_they_were_saved(content):
    assert taps(content) == [-0.25, 1.5, 0.125]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0.1x\n1\n2\n3\n", "line 1"),
        ("tap\nabout 0.1\n1\n2\n3\n", "line 2"),
        ("#DIV/0!\n1\n2\n3\n", "line 1"),
        ("0.1,0.2\n0.3,0.4\n0.5,0.6\n", "several columns"),
        ('"1,234"\n987\n5\n', "thousands"),
        ("tap\n", "no numbers"),
    ],
)
def test_bad_taps_are_named(content, words):
    with pytest.raises(CampaignError, match=words):
        taps(content)


@pytest.mark.slow
@settings(max_examples=500)
@given(
    st.sampled_from([CLEAN, SEMICOLONS, "1\n2\n3"]),
    st.integers(0, 70),
    st.integers(0, 9),
    st.binary(max_size=4) | st.text('019.,;e-"\t\n ').map(str.encode),
)
def test_no_bytes_give_a_traceback_or_a_value_that_is_not_finite(text, at, cut, inserted):
    for read in (trajectory, taps):
        try:
            assert np.isfinite(read(text.encode()[:at] + inserted + text.encode()[at + cut :])).all()
        except CampaignError as error:
            assert "f.csv" in str(error)
