"""`campaign check` as a user runs it: --fix, a bare file, and the hint of submit."""

import tomllib

import pytest

import campaign
from campaign.check.spec_edit import edited
from campaign.report.content import Report
from campaign.report.notes import own_code_hints
from tests.helpers import ROOT, cli, submit_here, write

SOUND = (ROOT / "examples/own_estimator/my_pmu.py").read_text()
PEAK = SOUND.replace("np.sqrt(2) * p[1]", "2 * p[1]")
HEAD = '# Mine, für später\nsampling_rate = 1600  # rate\n\n[[estimator]]\nalgorithm = "own.py:estimate"  # code\n'
TAIL = '\n# The test\n[[test]]\nkind = "latency"\n'


@pytest.mark.parametrize(
    "convention",
    [
        "",
        'convention = {angle = "degrees"}  # old\n',
        'Convention = {magnitude = "rms"}  # old\n',
        'convention.angle = "degrees"  # old\n',
        'convention.angle = "degrees"  # old\nconvention.delay = 2 # lag\n',
        '[estimator.convention]  # units\nangle = "degrees"  # old\n# between\ndelay = 1 # lag\n',
    ],
)
@pytest.mark.parametrize("wanted", [{"magnitude": "peak", "delay": 1.5}, None])
def test_every_layout_is_edited_and_keeps_its_comments(convention, wanted):
    text = f"{HEAD}cycles = 4  # window\n{convention}{TAIL}"
    result = edited(text, {1: {"cycles": None, "length": 128, "convention": wanted}})
    table = {key.lower(): value for key, value in tomllib.loads(result)["estimator"][0].items() if value}
    assert table == {"algorithm": "own.py:estimate", "length": 128} | ({"convention": wanted} if wanted else {})
    assert [line for line in text.splitlines() if "#" in line and line[line.index("#") :] not in result] == []


def test_a_list_of_inline_tables_is_edited():
    result = edited(
        'estimator = [{algorithm = "a"}, {algorithm = "b", cycles = 1}]', {2: {"cycles": None, "length": 8}}
    )
    assert tomllib.loads(result) == {"estimator": [{"algorithm": "a"}, {"algorithm": "b", "length": 8}]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", pytest.param("cp1252", marks=pytest.mark.slow)])
def test_fix_adds_one_line_and_keeps_every_other_byte(tmp_path, encoding):
    write(tmp_path / "own.py", PEAK)
    spec = tmp_path / "s.toml"
    spec.write_text(f"{HEAD}cycles = 4\n{TAIL}", encoding, newline="\r\n")
    assert cli("check", "--fix", spec).exit_code == 0
    expected = f'{HEAD}convention = {{magnitude = "peak"}}\ncycles = 4\n{TAIL}'
    assert spec.read_bytes() == expected.replace("\n", "\r\n").encode(encoding)


@pytest.mark.slow
def test_a_table_whose_estimators_disagree_is_left_alone(tmp_path):
    write(tmp_path / "own.py", SOUND.replace("np.sqrt(2) * p[1]", "(2 if len(x) > 100 else 2**0.5) * p[1]"))
    spec = write(tmp_path / "s.toml", text := f"{HEAD}cycles = [3, 4]\n{TAIL}")
    result = cli("check", "--fix", spec)
    assert (result.exit_code, "need different keys" in result.stdout, spec.read_text()) == (1, True, text)


@pytest.mark.slow
def test_a_bare_file_gets_a_spec_only_with_fix(tmp_path):
    code = write(tmp_path / "code" / "own.py", PEAK)
    result = cli("check", code)
    assert (result.exit_code, "peak in place of RMS" in result.stdout, "Checking" in result.stderr) == (1, True, True)
    assert list(code.parent.iterdir()) == [code]
    assert cli("check", "--fix", code).exit_code == 0
    assert cli("check", code.with_suffix(".toml")).exit_code == 0
    assert "exists already" in cli("check", "--fix", code).stderr


@pytest.mark.slow
def test_submit_and_check_both_name_the_interferer_that_gives_nan(tmp_path):
    write(
        tmp_path / "own.py", SOUND.replace("    gain =", "    rocof = rocof if np.ptp(x) < 2.9 else np.nan\n    gain =")
    )
    test = '[[test]]\nkind = "out_of_band"\nfrequency = 50\ninterferer = 82\nduration = 0.2\n'
    spec = write(tmp_path / "s.toml", f'class = "M"\ntrials = 1\n{HEAD}cycles = 4\n{test}')
    submit_here(spec, "out.zarr")
    hints = list(own_code_hints(Report(campaign.open_results("out.zarr")).rows))
    assert hints == ["own.py:estimate gives NaN with an interferer at 82 Hz."]
    assert "NaN with an interferer at 82 Hz" in cli("check", spec).stdout
