"""The `Language` class for a user's MATLAB code, which runs in MATLAB or GNU Octave."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from campaign.plugins.code import Code
from campaign.plugins.files import UserCode, gather
from campaign.plugins.language import FileLanguage, unusable_value
from campaign.plugins.matlab.link import FileLink, command, find_program
from campaign.plugins.matlab.source import called_elsewhere, called_files, matlab_code, settable_inputs
from campaign.plugins.process.output import OutputReader
from campaign.plugins.process.scratch import Scratch


class Matlab(FileLanguage):
    """The language of .m files, which run in MATLAB or GNU Octave."""

    name = "octave"
    example = "my_pmu.m"
    suffixes = (".m",)
    no_value = "[]"
    has_rows_and_columns = True
    prints_stack_on_sigterm = False

    def read_file(self, name: str, path: Path, function: str | None, patterns: Sequence[str]) -> UserCode:
        files = gather(path.parent, [path], patterns, lambda *file: called_files(path.parent, *file))
        code = matlab_code(path, function, files)
        return UserCode(name, code, files, settable_inputs(code, files[path.name]), watched=called_elsewhere(files))

    def watched_here(self, code: Code, sent: Mapping[str, bytes], paths: Sequence[Path]) -> Mapping[Path, bytes]:
        return called_elsewhere(sent)

    def keyword(self, key: str, value: Any) -> Any:
        """Convert the value of a spec's key to the argument that MATLAB code gets.

        A table cannot be passed, and is refused.
        """
        converted = super().keyword(key, value)
        if not isinstance(value, str) and "{" in json.dumps(converted):
            raise unusable_value(key, value)
        return converted

    def find_program(self, code: Code) -> str:
        return find_program(code)

    def command(self, program: str, sources: Path) -> list[str]:
        return command(program, sources)

    def files_to_write(self, code: Code, files: Mapping[str, bytes]) -> Mapping[str, bytes]:
        """Return the contents of the user's files, by the names under which to write them.

        A file that defines a class is renamed after that class, since MATLAB cannot find the class otherwise.
        """
        class_name, _, method = code.function.partition(".")
        if not method:
            return dict(files)
        return {f"{class_name}.m" if name == code.source else name: content for name, content in files.items()}

    def link(
        self, program: str, files: Mapping[str, bytes], requests: IO[bytes], scratch: Scratch, output: OutputReader
    ) -> FileLink:
        return FileLink(program, files, scratch.folder, output)
