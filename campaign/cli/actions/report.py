"""`campaign report` and `dashboard`, and the filtered view of a store that the other commands read too."""

import shlex
import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from campaign.cli.options import check_folder_name, check_page_name
from campaign.cli.output import as_text, console_for, format_from_suffix, names_file, print_document, write_text
from campaign.errors import InputError, WorkError
from campaign.judge.filters import Filters, judged_by_option, narrowed
from campaign.judge.open import as_tree
from campaign.plugins.registry import CODE_SUFFIXES
from campaign.report.advice import AdvisedNote
from campaign.report.content import Report
from campaign.report.status import failure_lines, search_failure_lines
from campaign.report.tables import csv_json
from campaign.report.tables.latex import latex
from campaign.report.tables.markdown import markdown
from campaign.report.tables.terminal import print_report
from campaign.run.screen import work_of
from campaign.run.search.pending import search_is_unfinished
from campaign.store.disk.files import refuse_url
from campaign.store.reader import Store

_FORMATS = {".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex", ".txt": "table", "": "table"}
_INPUTS = (".toml", *CODE_SUFFIXES)


class Required(NamedTuple):
    """What --require-pass and --require-compliant demand of every configuration, for the exit status to be 0."""

    passing: bool = False
    compliant: bool = False


class View:
    """A store's results, filtered by the options of the command line."""

    def __init__(
        self,
        path: str | Path,
        classes: Sequence[str] | None = None,
        tests: Sequence[str] | None = None,
        estimators: Sequence[str] | None = None,
        at: Sequence[str] | None = None,
        standard: str | None = None,
        latest: bool = False,
        devices: bool = True,
    ) -> None:
        """Open the store at `path`, and keep only the results that the command's options select.

        `classes`, `tests`, `estimators` and `at` hold the values of --class, --test, --estimator and --at. `standard`
        names another edition whose limits to judge by. With `latest`, results that the latest spec no longer asks for
        are left out. Unless `devices` is true, so are the scores of devices that `campaign score` stored.
        """
        self.store = Store(path)
        self._latest = latest
        filters = Filters.of(classes or (), tests or (), estimators or (), at or ())
        self._whole = as_tree(self.store, latest=latest, devices=devices)
        self._hides_failures = bool(tests or at)
        self.tree = narrowed(self._whole, filters)
        if standard:
            self.tree = judged_by_option(self.tree, standard)
        options = {"--class": classes, "--test": tests, "--estimator": estimators, "--at": at}
        words = []
        for flag, values in options.items():
            for value in values or ():
                words += [flag, value]
        self.narrowed_by = shlex.join(words)
        """The filters, as they were typed on the command line."""
        self._retired = self.store.manifest.holds_retired
        """Whether the store holds results that the latest spec no longer asks for."""
        self._hides_devices = not devices and any(group.devices for group in self.store.manifest.groups.values())

    @cached_property
    def report(self) -> Report:
        """The rows, verdicts and notes of the filtered results, from which every table is written."""
        return Report(self.tree, self.notes, self._whole if self._hides_failures else None)

    @property
    def notes(self) -> list[str]:
        """Notes on how the results shown differ from the store's contents or from the latest spec."""
        in_reports = "campaign report shows them."
        if self._retired and self._latest:
            return [AdvisedNote("The store also holds results that this spec no longer asks for", in_reports)]
        if self._retired:
            return [
                AdvisedNote(
                    "This includes results that the latest spec no longer asks for", "--latest leaves them out."
                )
            ]
        if self._hides_devices:
            return [AdvisedNote("The store also holds the scores of devices", in_reports)]
        return []

    @property
    def folder(self) -> Path:
        """The default folder for pages and plots."""
        return Path("dashboards", Path(self.store.manifest.name).name)

    def protect_inputs(self, out: Path | None) -> None:
        """Raise InputError if `out` would overwrite a spec, a source file, a recording or a file of the store."""
        if out:
            refuse_url(out)
        if out and out.is_file():
            named = names_file(self.store.manifest.spec, out)
            stored = out.resolve().is_relative_to(Path(str(self.store.source)).resolve())
            if named or stored or out.suffix.lower() in _INPUTS:
                raise InputError(f"--out {out} would overwrite a campaign's own file; name another")

    def exit_status(self, required: Required) -> int:
        """Return a command's exit status: 0, 1 if a required verdict is not met, or WorkError's if work is unfinished.

        Missing results count only if the latest spec asks for them.
        """
        only_asked_for = self._latest or not self._retired
        if self.report.partial and only_asked_for:
            return WorkError.exit_status
        if any(row.of_device and row.unfinished for row in self.report.rows):
            return WorkError.exit_status
        # A failure under an earlier spec does not justify skipping work of the latest one.
        may_lack = self.report.partial or self.store.manifest.screen
        if may_lack and not only_asked_for and work_of(self.store).lacking:
            return WorkError.exit_status
        verdicts = self.report.verdicts
        if search_is_unfinished(self.store, verdicts):
            return WorkError.exit_status
        if required.compliant and not all(verdict.compliant for verdict in verdicts):
            return 1
        return int(required.passing and any(verdict.verdict != "pass" for verdict in verdicts))


def write_report(
    report: Report, form: str | None, out: Path | None, *, relative: bool = False, full: bool = False
) -> None:
    """Write a report's tables to the file `out`, or to standard output if that is None.

    `form` is "table", "csv", "json", "markdown" or "latex", or None to go by the file's suffix. `relative` divides each
    error by its limit, and `full` keeps the whole tables even for many configurations.
    """
    form = form or format_from_suffix(out, _FORMATS)
    if form == "table" and out is None:
        print_report(report, console_for(), relative=relative, full=full)
        return
    if form == "table":
        text = as_text(lambda console: print_report(report, console, relative=relative, full=full))
    elif form == "csv":
        text = csv_json.csv(report)
    elif form == "json":
        text = csv_json.as_json(report)
    elif form == "markdown":
        text = markdown(report, relative=relative)
    else:
        text = latex(report, relative=relative)
    if out is None:
        print_document(text)
    else:
        write_text(out, text)
        print(f"Wrote {out}", file=sys.stderr)


def write_dashboard(view: View, out: Path | None, figures: Path | None) -> None:
    """Write the HTML page of the results to `out`, which is a file, a folder, or None for the default place.

    `figures` is the folder for the figures that are written afterwards. Its name is only checked here, so that no page
    is written if it is invalid.
    """
    from campaign.report.page.render import page

    out = out or view.folder / "index.html"
    out = out / "index.html" if out.is_dir() else out
    view.protect_inputs(out)
    if figures:
        refuse_url(figures)
    check_page_name(out)
    check_folder_name("--figures", figures, "figures")
    failures = []
    if view.report.partial:
        failures = [*failure_lines(view.store, work_of(view.store)), *search_failure_lines(view.store)]
    write_text(out, page(view.report, view.store, failures, view.narrowed_by))
    print(f"The page, of partial results, is {out}" if view.report.partial else f"The page is {out}")
