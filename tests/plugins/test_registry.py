"""A language takes one declaration."""

from dataclasses import replace

import numpy as np
import pytest

import campaign
from campaign.plugins import registry, user_code
from campaign.plugins.code import Code, EstimatorError
from campaign.plugins.files import UserCode
from campaign.plugins.language import FileLanguage
from tests.helpers import spec_of, write


class Constant(FileLanguage):
    """A file that holds one number, which is the frequency."""

    name = "constant"
    suffixes = (".hz",)
    host_module = "constant_host"

    def read_file(self, name, path, function, patterns):
        return UserCode(name, Code(self.name, path.name, "value"), {path.name: path.read_bytes()})


HOST = """
    from pathlib import Path
    from campaign.plugins.process.host import serve
    from campaign.plugins.wire import Binding, Flags

    def load(call):
        def run(x, indices, out):
            out[:, 2] = float(Path(call.code.source).read_text()) + call.keywords["offset"]
            return Flags(False, False, True, False)
        return run, Binding()

    serve(load)
"""


def test_a_new_language_is_read_and_run(tmp_path, monkeypatch):
    for module in (registry, user_code):
        monkeypatch.setattr(module, "LANGUAGES", (Constant(), *module.LANGUAGES))
    write(tmp_path / "constant_host.py", HOST)
    write(tmp_path / "own.hz", "50.5")
    monkeypatch.syspath_prepend(tmp_path)
    spec = campaign.load_spec(spec_of({"algorithm": str(tmp_path / "own.hz"), "cycles": 1, "offset": "2"}))
    setup, estimator = spec.groups[0].estimators[0].configure(50, 50, "2018")
    samples = estimator.samples(setup, range(2))
    found = estimator.run(setup, range(2), np.ones((1, 1, len(samples))), samples.start)
    assert found.frequency.tolist() == [[52.5, 52.5]]


def test_the_names_that_stores_hold_are_known_and_another_is_refused():
    code = Code("fortran", "own.f90", "estimate")
    for name in ("python", "module", "callable", "c", "library", "octave"):
        assert registry.language_of(replace(code, language=name)).name == name
    with pytest.raises(EstimatorError, match="unknown language, 'fortran'; upgrade"):
        registry.language_of(code)
