"""The list of plug-in languages, and looking up the language of a user's code."""

from pathlib import PurePosixPath

from campaign.plugins.c.language import CrossCompiled, CSource, SharedLibrary
from campaign.plugins.code import Code, EstimatorError, line_end_variants
from campaign.plugins.language import FileLanguage, Language
from campaign.plugins.matlab.language import Matlab
from campaign.plugins.python.language import PythonCallable, PythonFile, PythonModule

LANGUAGES = (PythonFile(), CSource(), SharedLibrary(), Matlab(), PythonModule(), PythonCallable(), CrossCompiled())
"""The languages in the order tried. Files come first, since "my_pmu.py:name" is also a valid module name."""

CODE_SUFFIXES = tuple(suffix for language in LANGUAGES for suffix in language.suffixes + language.header_suffixes)
_TEXT_SUFFIXES = {*CODE_SUFFIXES, ".txt", ".csv", ".tsv", ".json", ".toml", ".yaml", ".yml", ".ini", ".cfg"}


def language_of(code: Code) -> Language:
    for language in LANGUAGES:
        if language.name == code.language:
            return language
    raise EstimatorError(f"{code.source} is in an unknown language, {code.language!r}; upgrade pmu-campaign", "load")


def is_named_by_file(code: Code) -> bool:
    return isinstance(language_of(code), FileLanguage)


def with_each_line_end(name: str, content: bytes) -> tuple[bytes, bytes, bytes]:
    """Return a file's content three ways: with LF line ends, with CRLF, and as it is.

    Only a file whose name has the suffix of code or of text data is converted. Any other is the same in all three.
    """
    return line_end_variants(content, is_text=PurePosixPath(name).suffix.lower() in _TEXT_SUFFIXES)
