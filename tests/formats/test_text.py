"""Bytes to text and back, in each encoding that people save."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from campaign import CampaignError
from campaign.formats.text import MEGABYTE, read_lines, read_text, saved_like

TEXT = "# Störung, ±5 € \N{EN DASH} encoding: utf-16\nZeit (µs);Winkel (°)\n" + "0;\xa01,5\n" * 5
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def saved(content):
    Path("f.txt").write_bytes(content)
    return Path("f.txt")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_reads_the_same_and_is_saved_as_it_was(encoding):
    content = TEXT.replace("\n", "\r\n").encode(encoding)
    assert read_text(saved(content), MEGABYTE) == (TEXT, encoding == "cp1252")
    assert "".join(read_lines(saved(content))) == TEXT
    assert saved_like(content, TEXT) == content


@pytest.mark.parametrize(("comment", "encoding"), [("低通滤波器", "gbk"), ("фильтр", "cp1251"), ("係数、", "sjis")])
def test_a_comment_in_another_code_page_spoils_only_itself(comment, encoding):
    numbers = "0.125\n0.25\n0.5\n" * 20
    text, guessed = read_text(saved(f"// {comment}\n{numbers}".encode(encoding)), MEGABYTE)
    assert (text.partition("\n")[2], guessed) == (numbers, True)


def test_a_long_file_whose_first_megabyte_ends_within_a_character():
    text = "time,angle (°)\n" + "1" * (MEGABYTE - 17) + "°\n"
    assert not text.encode()[MEGABYTE - 1 : MEGABYTE + 1].decode().isascii()
    assert next(read_lines(saved(text.encode()))) == "time,angle (°)\n"


def test_a_log_that_was_cut_within_a_character():
    assert next(read_lines(saved("time,angle\n0,1\n".encode("utf-16")[:-1]))) == "time,angle\n"


@given(st.sampled_from([b"", b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff", b"\xff\xfe\0\0", b"+/v8"]), st.binary())
def test_any_bytes_are_text_or_are_refused(mark, content):
    try:
        assert "\0" not in read_text(saved(mark + content), MEGABYTE)[0]
    except CampaignError as error:
        assert "f.txt is not a text file" in str(error)
