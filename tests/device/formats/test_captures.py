"""The reader of frames and captures, against the plain writer in tests/frames.py and against tshark."""

import cmath
import random
import re
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from campaign.device.formats.captures.reading import is_capture, read_capture
from campaign.errors import InputError
from tests import frames as plain
from tests.frames import SECOND, Pmu, Values, configuration, data, pcap, pcapng, tcp_packet, tcp_packets, udp_packets
from tests.helpers import needs

PMU = Pmu()
CFG = configuration([PMU])
LINKS = [plain.ETHERNET, plain.LOOPBACK, plain.RAW, plain.COOKED, plain.COOKED_2]


def report(k, pmu=PMU, stat=0, **head):
    """Report k has the magnitude k."""
    return data([pmu], SECOND + k // 50, k % 50 * 20_000, [Values([complex(k)], stat=stat)], **head)


REPORTS = [report(k) for k in range(12)]
SIZE = len(REPORTS[0])


def read(content, channel=None):
    Path("capture").write_bytes(content if isinstance(content, bytes) else b"".join(content))
    return read_capture("capture", channel)


def found(content, channel=None):
    log = read(content, channel)
    return log.magnitude.round(6).tolist(), dict(log.losses)


@pytest.mark.parametrize("cfg", [1, 2, 3])
@pytest.mark.parametrize("form", range(16))
def test_every_format_gives_the_values_sent(cfg, form):
    formats = [bool(form & bit) for bit in (1, 2, 4, 8)]
    pmus = [Pmu("A", ("X",), *formats, analogs=3, digitals=2), Pmu("B", ("X", "Y"), *formats, nominal=60)]
    values = [Values([1j]), Values([2j, cmath.rect(230.12, -2.5)], 59.123, -1.27)]
    log = read([configuration(pmus, cfg=cfg, rate=30, time_base=3000), data(pmus, SECOND, 200, values)], "Y")
    assert log.nanoseconds.tolist() == [SECOND * 10**9 + 66_666_667]
    assert log.magnitude[0] == pytest.approx(230.12, abs=0.0071)  # half a count on each of two axes
    assert log.angle[0] == pytest.approx(-2.5, abs=5e-5)
    assert (log.frequency[0], log.rocof[0]) == pytest.approx((59.123, -1.27), rel=1e-7)  # float32
    assert (log.nominal_frequency, log.reporting_rate, log.tag_resolution) == (60, 30, 1 / 3000)
    assert log.valid.all() and not log.losses


def test_a_polar_magnitude_is_unsigned_and_a_negative_rate_is_a_period():
    pmu = Pmu(float_phasors=False, unit=100_000)
    log = read([configuration([pmu], rate=-5), report(0x8000, pmu), report(0xFFFF, pmu)])
    assert (log.magnitude.tolist(), log.valid.all(), log.reporting_rate) == ([0x8000, 0xFFFF], True, 0.2)


def test_status_and_time_quality_decide_what_is_valid():
    log = read([CFG, *(report(1, stat=1 << bit) for bit in range(16))])
    assert np.flatnonzero(~log.valid).tolist() == [4, 5, 8, 9, 12, 13, 14, 15]
    assert np.flatnonzero(read([CFG, *(report(1, stat=code << 6) for code in range(8))]).valid).tolist() == [0, 1, 2, 3]
    assert read([CFG, *(report(1, quality=code) for code in range(16))]).valid.tolist() == [True] * 6 + [False] * 10
    assert not read([CFG, data([PMU], SECOND, 1_000_000, [Values([1j])])]).valid[0]


@pytest.mark.parametrize("polar", [False, True])
@pytest.mark.parametrize("floating", [False, True])
def test_absent_data_is_invalid(polar, floating):
    pmus = [Pmu(polar=polar, float_phasors=floating, float_frequency=floating)]
    sent = [Values([None]), Values([1j], frequency=None), Values([1j], rocof=None), Values([1j])]
    log = read([configuration(pmus), *(data(pmus, SECOND, 0, [values]) for values in sent)])
    assert log.valid.tolist() == [False, False, False, True]
    assert np.isnan([log.magnitude[0], log.frequency[1], log.rocof[2]]).all()


def test_each_report_is_read_by_the_configuration_of_its_time():
    fine, coarse, other = Pmu(float_phasors=False), Pmu(float_phasors=False, unit=100_000), Pmu(names=("I1",))
    frames = [report(1, fine), configuration([fine]), configuration([PMU], cfg=1), report(2, fine)]
    frames += [configuration([coarse]), report(3, coarse), report(4), configuration([PMU], rate=25), report(5)]
    frames += [report(6, fine), configuration([other]), report(7, other)]
    losses = {"data frames that fit no configuration": 1, "data frames without the phasor": 1}
    for content in (frames, pcap(tcp_packets(frames)), pcap(udp_packets(frames))):
        assert found(content, "V1") == ([1, 2, 3, 4, 5], losses)
    assert read(frames, "V1").reporting_rate is None


def test_data_by_udp_uses_a_configuration_sent_by_tcp():
    assert found(pcap(tcp_packets([CFG]) + udp_packets(REPORTS, receiver=9))) == ([*range(12)], {})


def test_choosing_a_channel():
    pmus = [Pmu("A", ("V", "I", "I")), Pmu("B", ("V", "W"))]
    frames = [configuration(pmus), data(pmus, SECOND, 0, [Values([1, 2, 3]), Values([4, 5])])]
    assert [read(frames, name).magnitude[0] for name in ("A:V", "3", "b:v", "W")] == [1, 3, 4, 5]
    for name, message in [
        (None, r"capture: it has 5 phasors; .*\n  1  A:V  \(ID 7\)\n  2  A:I"),
        ("V", r"2 phasors are named 'V'.*\n  1  A:V.*\n  4  B:V"),
        ("6", "no phasor '6'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(frames, name)


def test_streams_stay_apart_and_other_traffic_is_no_loss():
    packets = tcp_packets([CFG, report(1), configuration([PMU], code=8), report(2, code=8)])
    packets += tcp_packets([CFG, report(3)], sender=5) + tcp_packets([CFG, report(4)], receiver=6)
    packets += tcp_packets([b"GET / HTTP/1.1"], port=80) + udp_packets([b"\xaa\x01\x00\x10" * 9]) + [bytes(60)]
    assert [found(pcap(packets), str(k)) for k in (1, 2, 3, 4)] == [([k], {}) for k in (1, 2, 3, 4)]
    with pytest.raises(InputError, match=re.escape("3  BENCH:V1  (ID 7 from 192.0.2.5 to 192.0.2.2)")):
        read(pcap(packets))


@pytest.mark.parametrize("port", [50000, 50001])
def test_a_new_connection_continues_the_log(port):
    packets = [*tcp_packets([CFG, *REPORTS[:6]], start=9000), tcp_packet(b"", 99, flags=plain.SYN, port=port)]
    assert found(pcap(packets + tcp_packets(REPORTS[6:], start=100, port=port))) == ([*range(12)], {})


def test_a_frame_sent_twice_is_doubled_and_a_retransmission_is_not():
    packets = tcp_packets([CFG, report(1), report(1), report(2)])
    assert found(pcap(packets + packets[-2:])) == ([1, 1, 2], {})
    assert found(pcap(udp_packets([CFG, report(1), report(1)]))) == ([1, 1], {})


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([0, 2**31 - 99, 2**32 - 99]), st.sampled_from(LINKS), st.booleans())
def test_tcp_gives_each_report_once_however_it_is_cut_repeated_and_reordered(seed, start, link, ipv6):
    rng, stream = random.Random(seed), b"".join([CFG, *REPORTS])
    cuts = [0, *sorted(rng.sample(range(1, len(stream)), rng.randrange(25))), len(stream)]
    spans = [*pairwise(cuts), *(sorted(rng.sample(range(len(stream)), 2)) for _ in range(5))]
    network = {"link": link, "ipv6": ipv6, "vlans": rng.randrange(3)}
    packets = [tcp_packet(stream[a:b], start + a, **network) for a, b in spans]
    packets += [tcp_packet(b"", start - 1, flags=plain.SYN, **network)] * rng.randrange(3)
    rng.shuffle(packets)
    write, option = rng.choice([(pcap, "nanoseconds"), (pcapng, "simple")])
    content = write(packets, link=link, order=rng.choice("<>"), **{option: rng.random() < 0.5})
    assert found(content) == ([*range(12)], {})
    assert is_capture("capture")


@pytest.mark.parametrize("most_waiting", [500, 2**20])
def test_a_lost_segment_costs_only_the_frames_that_it_touches(monkeypatch, most_waiting):
    monkeypatch.setattr("campaign.device.formats.captures.traffic.MAX_WAITING", most_waiting)
    stream = b"".join([CFG, *REPORTS])
    packets = tcp_packets(stream[k : k + 10] for k in range(0, len(stream), 10))
    del packets[(len(CFG) + 3 * SIZE) // 10]  # the end of report 2, and the start of report 3
    losses = {"bytes in lost TCP segments": 10, "bytes that are no whole frame": 2 * SIZE - 10}
    assert found(pcap(packets)) == ([0, 1, *range(4, 12)], losses)


@pytest.mark.parametrize("ipv6", [False, True])
def test_a_datagram_in_fragments(ipv6):
    whole = plain.udp_datagram(CFG)
    pieces = [plain.ip_packet(17, whole[k : k + 32], fragment=(k, k < 64), ipv6=ipv6) for k in (64, 0, 0, 32)]
    assert found(pcap(pieces + udp_packets(REPORTS, ipv6=ipv6))) == ([*range(12)], {})


def test_each_section_of_a_pcapng_has_its_own_interfaces():
    first = pcapng(udp_packets([CFG, report(1)]))
    assert found(first + pcapng(udp_packets([report(2)], link=0), link=0, order=">")) == ([1, 2], {})


def test_bad_checksums_and_stray_bytes_are_counted():
    bad = report(1)[:-1] + bytes([report(1)[-1] ^ 1])
    losses = {"frames with a bad checksum": 2, "bytes that are no whole frame": 5 + 20}
    assert found([b"noise", CFG, bad, bad, report(3), report(4)[:20]]) == ([3], losses)
    assert is_capture("capture")


def test_noise_is_not_taken_for_frames_with_a_bad_checksum():
    noise = b"?" + b"\xaa\x01\x00\x30" * 20
    stream = CFG + noise + b"".join(REPORTS)
    packets = [tcp_packet(b"", 999, flags=plain.SYN), *tcp_packets(bytes([byte]) for byte in stream)]
    assert found(stream) == found(pcap(packets)) == ([*range(12)], {"bytes that are no whole frame": len(noise)})


def test_segments_in_reverse_without_a_handshake():
    assert found(pcap(tcp_packets([CFG, *REPORTS * 20])[::-1])) == ([*range(12)] * 20, {})


def test_any_damaged_byte_costs_its_own_report_and_is_counted():
    for place in range(SIZE):
        for value in {0, 0xAA, 0xFF} - {REPORTS[1][place]}:
            damaged = REPORTS[1][:place] + bytes([value]) + REPORTS[1][place + 1 :]
            magnitudes, losses = found([CFG, REPORTS[0], damaged, *REPORTS[2:]])
            assert magnitudes == [0, *range(2, 12)] and losses


def test_false_starts_take_linear_work(monkeypatch):
    checked = []
    monkeypatch.setattr(
        "campaign.device.formats.captures.frames.crc_hqx", lambda frame, start: checked.append(len(frame)) or 1
    )
    with pytest.raises(InputError, match="no IEEE"):
        read(b"\xaa\x01\xff\xfe" * 25_000)
    assert 0 < sum(checked) <= 32 * 100_000


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_cut_file_keeps_its_whole_packets(write):
    packets = tcp_packets([CFG, *REPORTS])
    losses = {"bytes where the capture file is cut or damaged": 30}
    assert found(write(packets)[: len(write(packets[:-1])) + 30]) == ([*range(11)], losses)


def test_damage_gives_an_error_or_only_reports_that_were_sent():
    rng = random.Random(1)
    for _ in range(300):
        try:
            log = read(plain.damaged(plain.any_capture([CFG, *REPORTS], rng), rng))
        except InputError as error:
            assert str(error).startswith("capture: ")
        else:
            assert set(log.magnitude) <= set(range(12))
            assert (log.nanoseconds - SECOND * 10**9 == log.magnitude * 20_000_000).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no IEEE C37.118.2 data frames"),
        (CFG, "no IEEE C37.118.2 data frames"),
        (REPORTS, "12 data frames, but no configuration"),
        (pcap([bytes(60)], link=105), "link type, 105, is not supported"),
        (pcap([]) + b"\xff" * 99, "cut or damaged: 99"),
        ([configuration([PMU], time_base=0), *REPORTS], "configuration is malformed"),
        ([plain.frame(3, b"\0\0\0\1\xff\xff"), *REPORTS], "configuration is malformed"),
        ([configuration([Pmu(names=())]), *REPORTS], "has no phasors"),
        ([configuration([Pmu(analogs=1)]), *REPORTS], "fit no configuration: 12"),
        ([configuration([PMU], cfg=3, adjustment=0.5), *REPORTS], "adjusts the angle of BENCH:V1"),
    ],
    ids=range(10),
)
def test_errors_name_the_cause(content, message):
    with pytest.raises(InputError, match=f"capture: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "limit",
    ["traffic.MAX_FLOWS"]
    + [f"frame_streams.MAX_{name}" for name in ("STREAMS", "PHASORS", "CONFIGURATIONS", "CONFIGURATION_BYTES")],
)
def test_size_limits(monkeypatch, limit):
    monkeypatch.setattr(f"campaign.device.formats.captures.{limit}", 1)
    packets = udp_packets([CFG, report(1)]) + udp_packets([configuration([PMU], rate=25), report(1)], sender=5)
    with pytest.raises(InputError, match="save only the device's packets"):
        read(pcap(packets), "1")


def test_other_files_are_no_captures():
    Path("log.pcap").write_text("time,magnitude\n0,1\n")
    assert not any(map(is_capture, ["log.pcap", "missing", "."]))
    with pytest.raises(InputError, match="missing: cannot be read"):
        read_capture("missing")


@pytest.mark.slow
@needs("tshark")
@pytest.mark.parametrize("cfg", [2, 3])
def test_tshark_reads_the_same_values(cfg):
    pmus = [Pmu(f"S{k}", ("V",), bool(k & 1), bool(k & 2), analogs=k, digitals=1) for k in range(4)]
    values = [Values([cmath.rect(200 + k, k - 2.2)]) for k in range(4)]
    content = pcapng(tcp_packets([configuration(pmus, cfg=cfg), data(pmus, SECOND, 0, values)], ipv6=True, vlans=1))
    logs = [read(content, f"S{k}:V") for k in range(4)]
    command = ["tshark", "-n", "-r", "capture", "-O", "synphasor"]
    text = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    printed = np.array(re.findall(r"Phasor #1: .*?, +([\d.]+)V ∠ *([-\d.]+)°", text), dtype=float)
    assert printed == pytest.approx(np.array([(log.magnitude[0], np.degrees(log.angle[0])) for log in logs]), abs=6e-4)
