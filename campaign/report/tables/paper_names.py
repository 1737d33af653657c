"""The product's names of methods, tests and metrics, as a paper prints them. The user's own names are not changed."""

import re

from campaign.judge.group_results import GroupResults
from campaign.judge.verdicts import Verdict
from campaign.report.advice import without_advice
from campaign.report.content import Section
from campaign.report.wording import capitalised
from campaign.spec.suite import default_name
from campaign.standard.metrics import METRICS
from campaign.standard.registry import KINDS

METHOD_TITLES = {
    "tltft": "TLTFT",
    "tft": "TFT",
    "cs_tfm": "CS-TFM",
    "dft": "DFT",
    "ipdft": "IpDFT",
    "iterative_ipdft": "Iterative IpDFT",
    "twls": "TWLS",
    "ipd2ft": "IpD2FT",
    "space_vector": "Space vector",
    "kalman": "Kalman filter",
    "sogi_pll": "SOGI-PLL",
    "fir_window": "Window FIR",
    "fir_flat_top": "Flat-top FIR",
    "fir_minimax": "Minimax FIR",
    "fir_taps": "FIR",
    "fir_bank": "FIR bank",
    "reference_p": "Class P model",
    "reference_m": "Class M model",
}


def _kind_title(name: str) -> str:
    return KINDS[name].title or name.replace("_", " ").capitalize()


def _test_title(group: GroupResults) -> str:
    """Return a test's title for a paper, such as "Ramp with harmonics". A name that the user chose is kept."""
    kind = group.kind.spec_name()
    if group.name != default_name(group.as_run):
        return group.name
    added = group.name.removeprefix(kind).split("_")[1:]
    return f"{_kind_title(kind)} with {' and '.join(added)}" if added else _kind_title(kind)


def _setting(word: str) -> str:
    """Spell out one word of a generated label for a paper: "4c" becomes "4 cycles", and "80dB" becomes "80 dB".

    A word such as "clock_offset=2e-06s" becomes "clock offset 2e-06s".
    """
    if word == "1c":
        return "1\N{NO-BREAK SPACE}cycle"
    if match := re.fullmatch(r"([\d.]+)(c|k?Hz|dB)", word):
        number, unit = match.groups()
        return f"{number}\N{NO-BREAK SPACE}{'cycles' if unit == 'c' else unit}"
    key, equals, value = word.partition("=")
    return f"{key.replace('_', ' ')} {value}" if equals else word


def _estimator_title(verdict: Verdict) -> str:
    """Return an estimator's title for a paper, such as "TLTFT, 4 cycles" for the label "tltft 4c".

    A label that does not begin with the name of its built-in method is the user's own, and is kept.
    """
    label = verdict.configuration.label
    method, *settings = label.split(" ")
    if method != verdict.keys["algorithm"] or method not in METHOD_TITLES:
        return label
    return ", ".join([METHOD_TITLES[method], *map(_setting, settings)])


def configuration_title(verdict: Verdict) -> str:
    """Return a configuration's title for a paper: its estimator's title, followed by its acquisition's settings."""
    acquisition = verdict.name.removeprefix(verdict.configuration.label)
    return ", ".join([_estimator_title(verdict), *map(_setting, acquisition.split())])


class PaperNames:
    """Replaces the product's names of tests, metrics and configurations in one section with titles for a paper."""

    def __init__(self, section: Section) -> None:
        """Collect the titles of a section's tests, metrics and configurations, and a pattern that finds their names."""
        self.tests = {group.name: _test_title(group) for group in section.tests}
        """Each test's title, by its name."""
        words = {name: metric.title for name, metric in METRICS.items()}
        kind_titles = {name: _kind_title(name) for name in KINDS}
        for name, title in (kind_titles | self.tests).items():
            words[name] = name if title == name else title[0].lower() + title[1:]
        # A name of one plain word, such as "frequency", reads well already, and may mean a quantity.
        self._words = {name: text for name, text in words.items() if not name.isalpha()}
        for verdict in section.verdicts:
            self._words[verdict.configuration.label] = _estimator_title(verdict)
            self._words[verdict.name] = configuration_title(verdict)
        longest_first = sorted(self._words, key=len, reverse=True)
        self._pattern = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, longest_first))})(?!\w)")

    def note(self, text: str) -> str:
        """Reword a report's note for a paper: drop any advice on running pmu-campaign, and put titles in for names."""
        in_words = self._pattern.sub(lambda match: self._words[match.group()], without_advice(text))
        first_word = re.split("[ :]", text)[0]
        starts_with_a_title = first_word in self.tests and self.tests[first_word] != first_word
        return capitalised(in_words) if starts_with_a_title else in_words
