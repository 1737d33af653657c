"""The package with an xarray that has renamed its private names."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

import campaign
from tests.device.outside import answers, write_folder
from tests.helpers import cli, write

SPEC = """
    name = "small"
    class = "P"
    sampling_rate = 800
    trials = 2
    duration = 0.1

    [[estimator]]
    algorithm = "tltft"
    cycles = [3, 4]

    [[test]]
    kind = "frequency"
    frequency = [49, 51]
"""

PROGRAM = """
    import sys
    import types

    import xarray as xr
    from typer.testing import CliRunner

    def hide(module, name):
        # xarray's own modules are loaded already, and keep the original.
        copy = sys.modules[module.__name__] = types.ModuleType(module.__name__)
        vars(copy).update({key: value for key, value in vars(module).items() if key != name})

    def main():
        del xr.DataTree._binary_op
        hide(xr.core.datatree, "DatasetView")
        hide(xr.core.indexing, "LazilyIndexedArray")

        import campaign
        from campaign.cli.app import app

        for command in sys.argv[1:]:
            result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
            print(result.output, file=sys.stderr)
            assert result.exit_code == 0, command
        assert not {"campaign.tree.dataset", "campaign.tree.datatree"} & set(sys.modules)

        for tree in (campaign.open_results("s.zarr"), campaign.submit("spec.toml", "s.zarr")):
            test = tree.sel(cycles=[4])["P/50fps/frequency"]
            assert test.ds["fe"].sel(estimator=["tltft 4c"]).sizes["estimator"] == 1
            assert campaign.envelope(test).sel(cycles=[4])["fe"].max() == test["fe"].max()
        campaign.summarize(tree).to_pickle("summary.pickle")

    if __name__ == "__main__":
        main()
"""

COMMANDS = [
    "submit spec.toml --out s.zarr --workers 1",
    "status s.zarr",
    "report s.zarr --at cycles=4",
    "dashboard s.zarr --out page.html",
    "plot s.zarr --x frequency --metric fe --out plot.csv",
    "compare s.zarr s.zarr",
    "best suite.zarr --minimise cycles",
    "replay s.zarr --out trial.csv",
    "score waves replies --out device.zarr --label device",
]


@pytest.mark.slow
def test_the_commands_and_the_python_interface_do_without_them(suite, tmp_path):
    shutil.copytree(suite, "suite.zarr")
    write(tmp_path / "spec.toml", SPEC)
    assert cli("export", "spec.toml", "--out", "waves").exit_code == 0
    write_folder(tmp_path / "replies", answers(tmp_path / "waves"))
    program = write(tmp_path / "program.py", PROGRAM)
    done = subprocess.run([sys.executable, program, *COMMANDS], capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
    assert "results are read whole into memory" in done.stderr
    expected = campaign.summarize(campaign.open_results("s.zarr"))
    pd.testing.assert_frame_equal(pd.read_pickle("summary.pickle"), expected)
