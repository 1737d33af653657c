"""An edit of code that does not travel must never leave the old numbers standing, in a store, a cache or a process."""

import subprocess
from pathlib import Path

import pytest

import campaign
from campaign.plugins.process.pool import stop_processes
from tests.helpers import needs, spec_of, submit_here, worst, write

NOMINAL = {"kind": "frequency", "frequency": 50}
HEAD = "int estimate(const double *x, long n, double fs, double f0, double *out)"
ADAPTER = "def estimate(x):\n    from firmware.core import frequency\n    return None, frequency(), None\n"


def spec(algorithm, **keys):
    return spec_of({"algorithm": algorithm, "cycles": 1} | keys, NOMINAL, duration=0.1, trials=1)


def version(algorithm, **keys):
    return campaign.load_spec(spec(algorithm, **keys)).groups[0].estimators[0].version


def assert_is_followed(edit, algorithm, **keys):
    """`edit` makes the code report a given frequency. The first one's process is still up for the second."""
    edit(51)
    submit_here(spec(algorithm, **keys), "out.zarr")
    assert submit_here(spec(algorithm, **keys), "out.zarr") == 0
    edit(52.5)
    with pytest.raises(campaign.CampaignError, match=r"what own\.\w+ uses from other folders has changed"):
        submit_here(spec(algorithm, **keys), "out.zarr")
    submit_here(spec(algorithm, **keys), "out.zarr", refresh=True)
    assert float(campaign.open_results("out.zarr")["P/50fps/frequency"]["fe"].max()) == 2.5


def write_firmware(folder, frequency):
    """A package that takes its number from a second one."""
    write(folder / "firmware/__init__.py", "")
    write(folder / "firmware/core.py", "import tuning\ndef frequency():\n    return tuning.FREQUENCY\n")
    write(folder / "tuning.py", f"FREQUENCY = {frequency}\n")


def test_python_on_the_path(tmp_path, monkeypatch):
    write(Path("own.py"), ADAPTER)
    (tmp_path / "lib").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "lib")
    assert_is_followed(lambda frequency: write_firmware(tmp_path / "lib", frequency), "own.py")


@pytest.mark.parametrize("algorithm", ["own.py", "own:estimate", "adapter:estimate"])
def test_python_in_a_folder_that_the_code_adds(tmp_path, monkeypatch, algorithm):
    for path in (Path("own.py"), Path("site/adapter.py")):
        write(path, f"import sys\nLIB = {str(tmp_path / 'lib')!r}\nsys.path.append(LIB)\n{ADAPTER}")
    monkeypatch.syspath_prepend(tmp_path / "site")
    write_firmware(tmp_path / "lib", 51)
    before = version(algorithm)
    Path("lib/tuning.py").write_bytes(b"FREQUENCY = 51\r\n")
    assert version(algorithm) == before
    write_firmware(tmp_path / "lib", 52)
    assert version(algorithm) != before


def test_a_folder_that_another_module_adds(tmp_path):
    write(Path("own.py"), f"import paths\n{ADAPTER}")
    write(Path("paths.py"), f"import sys\nsys.path.append({str(tmp_path / 'lib')!r})\n")
    write_firmware(tmp_path / "lib", 51)
    before = version("own.py")
    write_firmware(tmp_path / "lib", 52)
    assert version("own.py") != before


@pytest.mark.parametrize(
    ("by_path", "installer", "watched"), [(1, "pip", True), (0, "pip", False), (1, "conda", False)]
)
def test_an_installed_package_is_watched_unless_it_came_from_an_index(
    tmp_path, monkeypatch, by_path, installer, watched
):
    write(Path("own.py"), ADAPTER)
    write_firmware(site := tmp_path / "site-packages", 51)
    write(site / "firmware-1.dist-info/METADATA", "Name: firmware\nVersion: 1\n")
    write(site / "firmware-1.dist-info/RECORD", "firmware/core.py,,\ntuning.py,,\n")
    write(site / "firmware-1.dist-info/INSTALLER", installer)
    if by_path:
        write(site / "firmware-1.dist-info/direct_url.json", '{"url": "file:///firmware", "dir_info": {}}')
    monkeypatch.syspath_prepend(site)
    before = version("own.py")
    write_firmware(site, 52)
    assert (version("own.py") != before) == watched


def test_code_that_needs_nothing_else_has_no_version_as_in_the_first_release():
    write(Path("own.py"), "import sys, numpy, pandas, helper, absent\nsys.path.append('/')\ndef estimate(x): ...\n")
    write(Path("helper.py"), "import tmp, usr")
    write(Path("own.c"), f'#include <math.h>\n#include "own.h"\n{HEAD} {{ return 0; }}')
    write(Path("own.h"), "")
    write(Path("own.m"), "function y = own(x)\ny = x / 2;\n")
    build = {"flags": ["-O3", "-lm", f"-Wl,-Map,{write(Path('own.map'), 'from the last link').absolute()}"]}
    assert {version("own.py"), version("own.m"), version("own.c", build=build)} == {""}


def write_header(folder, frequency):
    write(folder / "outer.h", '#include "inner.h"\n')
    write(folder / "inner.h", f"#define FREQUENCY {frequency}\n")


def write_archive(folder, frequency):
    write(folder / "fw.c", f"double frequency(void) {{ return {frequency}; }}")
    subprocess.run("cc -fPIC -c fw.c && ar rcs libfw.a fw.o", shell=True, cwd=folder, check=True)


@pytest.mark.slow
@needs("cc")
@pytest.mark.parametrize(
    ("edit", "source", "flags"),
    [
        (write_header, "#include <outer.h>", ["-I{lib}"]),
        (write_archive, "double frequency(void);\n#define FREQUENCY frequency()", ["-L{lib}", "-lfw"]),
    ],
)
def test_c_with_a_header_or_an_archive(tmp_path, edit, source, flags):
    write(Path("own.c"), f"{source}\n{HEAD} {{ out[2] = FREQUENCY; return 0; }}")
    build = {"flags": [flag.format(lib=tmp_path / "lib") for flag in flags]}
    assert_is_followed(lambda frequency: edit(tmp_path / "lib", frequency), "own.c", build=build)


@pytest.mark.parametrize(
    ("header", "flags", "edited"),
    [
        ("{lib}/outer.h", [], "inner.h"),
        ("outer.h", ["-isystem", "{lib}"], "inner.h"),
        ("math.h", ["-include", "{lib}/outer.h"], "inner.h"),
        ("math.h", ["{lib}/libfw.a"], "libfw.a"),
        ("math.h", ["-Wl,--whole-archive,{lib}/libfw.a"], "libfw.a"),
        ("math.h", ["-L", "{lib}", "-l:libfw.a"], "libfw.a"),
    ],
)
def test_other_ways_to_name_them(tmp_path_factory, header, flags, edited):
    write_header(lib := tmp_path_factory.mktemp("lib"), 51)
    write(lib / "libfw.a", "!<arch>\n\0")
    write(Path("own.c"), f'#include "{header.format(lib=lib)}"\n{HEAD} {{ return 0; }}')
    keys = {"build": {"flags": [flag.format(lib=lib) for flag in flags]}} if flags else {}
    before = version("own.c", **keys)
    write(lib / edited, "")
    assert version("own.c", **keys) != before


@pytest.mark.slow
@needs("cc")
@pytest.mark.parametrize("variable", ["CPPFLAGS", "CPATH"])
def test_the_compilers_cache_follows_a_header_that_only_the_environment_names(tmp_path, monkeypatch, variable):
    write(Path("own.c"), f"#include <outer.h>\n{HEAD} {{ out[2] = FREQUENCY; return 0; }}")
    monkeypatch.setenv(variable, f"-I{tmp_path}/lib" if variable == "CPPFLAGS" else f"{tmp_path}/lib")
    cached = []
    for frequency in (51, 52, 51):
        write_header(tmp_path / "lib", frequency)
        stop_processes()
        assert worst({"algorithm": "own.c", "cycles": 1}, NOMINAL, duration=0.1)["fe"] == frequency - 50
        cached.append({path: path.stat().st_ino for path in Path("cache/pmu-campaign").iterdir()})
    assert cached[0] != cached[1] == cached[2]


def write_matlab(folder, frequency):
    write(folder / "outer.m", "function f = outer()\nf = inner();\n")
    write(folder / "inner.m", f"function f = inner()\nf = {frequency};\n")


@pytest.mark.slow
@needs("octave")
def test_matlab_in_a_folder_that_the_code_adds(tmp_path):
    write(Path("own.m"), f"function frequency = own(x)\naddpath('{tmp_path}/my lib'); frequency = outer();\n")
    assert_is_followed(lambda frequency: write_matlab(tmp_path / "my lib", frequency), "own.m")


@pytest.mark.parametrize("line", ["addpath {lib}", 'addpath(genpath("{lib}"))', "y = x'; addpath('{lib}')", ""])
def test_other_ways_onto_matlabs_path(tmp_path, monkeypatch, line):
    write(Path("own.m"), f"function frequency = own(x)\n{line.format(lib=tmp_path / 'lib')}\nfrequency = outer();\n")
    if not line:
        monkeypatch.setenv("MATLABPATH", str(tmp_path / "lib"))
    write_matlab(tmp_path / "lib", 51)
    before = version("own.m")
    write(tmp_path / "lib/unused.m", "function unused()\n")
    assert version("own.m") == before
    write_matlab(tmp_path / "lib", 52)
    assert version("own.m") != before
