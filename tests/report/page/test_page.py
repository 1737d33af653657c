"""The page, in a real browser."""

import hashlib
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from campaign.store.reader import Store
from campaign.store.versions import WorkerVersions
from tests.helpers import cli, needs, spec_of, submit_here
from tests.stores import LABELS

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def opened(store, *options, width=1366):
    """Fails on any console error, dialog, or request for anything but the page."""
    assert cli("dashboard", store, *options, "--out", "page.html").exit_code == 0
    address, trouble = Path("page.html").absolute().as_uri(), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("request", lambda r: r.url == address or r.url.startswith("data:") or trouble.append(r.url))
        page.on(
            "console",
            lambda m: m.type not in ("error", "warning") or "willReadFrequently" in m.text or trouble.append(m.text),
        )
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("dialog", lambda dialog: (trouble.append("dialog"), dialog.dismiss()))
        page.goto(address)
        yield page
        browser.close()
    assert trouble == []


@needs("chromium")
def test_a_filter_narrows_and_a_cell_leads_to_its_envelope(suite):
    with opened(suite) as page:
        rows = page.locator(".matrix tbody tr:visible")
        expect(rows).to_have_count(3)
        page.select_option("select[name=algorithm]", "tft")
        expect(rows).to_have_count(1)
        expect(page.locator(".errors thead th:visible")).to_have_text(["test", "", "limit", "tft hann"])

        cell = rows.locator("a").nth(3)
        expect(cell).to_contain_text("✗")
        cell.click()
        expect(page.locator("#envelope-title")).to_have_text("harmonic: tft hann")
        expect(page.locator("#envelope-title")).to_be_in_viewport()
        expect(page.locator("#envelope-plots .bk-Figure")).to_have_count(3)
        expect(page.locator("#envelope-words")).to_contain_text("Over the limit: 3 of 3 trials")
        expect(page.locator("#response-plots .bk-Figure")).to_have_count(1)
        for test in range(10):
            page.select_option("select[name=test]", str(test))
        page.select_option("select[name=window]", "mir")
        expect(page.locator("#shown")).to_have_text("0 of 3 configurations")


@needs("chromium")
def test_labels_stay_text_and_a_phone_needs_no_sideways_scroll(awkward):
    with opened(awkward, width=390) as page:
        expect(page.locator(".matrix tbody th")).to_have_text(LABELS)
        expect(page.locator("h1")).to_have_text("<i>")
        expect(page.locator("#envelope-title")).to_have_text(f"@<b>_&: {LABELS[0]}")
        expect(page.locator("#pair-table thead .text")).to_have_text([f"A: {LABELS[0]}", f"B: {LABELS[1]}"])
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.emulate_media(media="print")
        expect(page.locator(".verdicts tbody th")).to_have_text(LABELS)
        expect(page.locator("#printed-figures figcaption span")).to_contain_text(LABELS)


def printed(page):
    """The text of each sheet."""
    page.pdf(path="page.pdf", format="A4")
    text = subprocess.run(["pdftotext", "-layout", "page.pdf", "-"], capture_output=True, check=True).stdout.decode()
    return [" ".join(sheet.split()) for sheet in text.split("\f")[:-1]]


@needs("chromium")
@pytest.mark.slow
def test_it_sorts_filters_and_pairs():
    estimators = [{"algorithm": "tft", "cycles": cycles, "label": f"c{cycles}"} for cycles in (4, 10, 2)]
    estimators.append({"algorithm": "ipdft", "cycles": 3, "label": "other"})
    submit_here(spec_of(estimators, ["latency", {"kind": "frequency", "frequency": [50]}], duration=0.1), "s.zarr")
    with opened("s.zarr") as page:
        names = page.locator(".matrix tbody th:visible")
        page.select_option("#sort", "axis:cycles")
        expect(names).to_have_text(["c2", "other", "c4", "c10"])
        for _ in range(2):
            page.click("[data-sort='test:latency']")
        expect(names).to_have_text(["c10", "c4", "other", "c2"])
        expect(page.locator(".errors thead [data-of]")).to_have_text(["c10", "c4", "other", "c2"])

        page.select_option("select[name=verdict]", "fail")  # half of ten cycles is 100 ms, and 40 ms are allowed
        expect(names).to_have_text(["c10"])
        page.select_option("select[name=verdict]", "")
        page.select_option("select[name=order]", "none")
        expect(names).to_have_text(["other"])

        page.select_option("#first", label="c2")
        page.select_option("#second", label="c10")
        latency = page.locator("#pair-table tr", has_text="latency ms").locator("td")
        expect(latency).to_have_text(["latency ms", "40", "20.0", "*100", "5"])
        expect(page.locator("#pair-table tr", has_text="cycles").locator(".text")).to_have_text(["2", "10"])
        expect(page.locator("#pair-figures figcaption span")).to_have_text(["c2", "c10"])


OWN_CODE = """
import numpy as np

def estimate(x, **keys):
    return complex(np.mean(x)), 50.0, 0.0
"""


@needs("chromium")
@needs("pdftotext")
@pytest.mark.slow
def test_the_printed_report_is_whole_and_says_when_it_is_filtered():
    Path("own.py").write_text(OWN_CODE)
    labels = [f"design{k:02}" for k in range(20)]
    estimators = [{"algorithm": "tft", "label": label} for label in labels[:-1]]
    estimators.append({"algorithm": "own.py:estimate", "cycles": 2, "label": labels[-1]})
    tests = [{"kind": "frequency", "frequency": [48, 50]}, {"kind": "magnitude", "magnitude": [1]}]
    submit_here(spec_of(estimators, tests, duration=0.1, seed=4711), "s.zarr")
    WorkerVersions(Store("s.zarr")).add({"numpy": "0.0.7"})
    with opened("s.zarr") as page:
        text = " ".join(printed(page))
        verdicts, tables, envelopes, _ = re.split("Tables|Envelopes|Spec and versions", text)
        for label in labels:
            assert (verdicts.count(label), tables.count(label), envelopes.count(label)) == (1, 1, len(tests))
        assert "✗ design19" in envelopes
        assert "Seed 4711" in text
        assert "workers with numpy 0.0.7" in text
        assert hashlib.sha256(Path("own.py").read_bytes()).hexdigest() in text
        assert "Filtered" not in text

        page.select_option("select[name=algorithm]", "tft")
        sheets = printed(page)
        assert "19 of 20 configurations: those with algorithm = tft" in sheets[0]
        assert all("Filtered" in sheet for sheet in sheets)
        assert "design19" not in " ".join(sheets).split("Spec and versions")[0]
    with opened("s.zarr", "--estimator", "design03") as page:
        sheets = printed(page)
        assert "matches --estimator design03" in sheets[0]
        assert all("Filtered" in sheet for sheet in sheets)


@needs("chromium")
@pytest.mark.parametrize("units", [0, 3])
def test_a_partial_store_renders_and_says_so(units):
    submit_here(
        spec_of(["tft", {"algorithm": "tft", "order": 0}], ["ramp", "frequency"]),
        "s.zarr",
        most_units=units,
        unit_seconds=1e-9,
    )
    with opened("s.zarr") as page:
        expect(page.get_by_role("alert")).to_contain_text("Partial results")
        expect(page.locator(".matrix td.pass")).to_have_count(0)
        expect(page.locator("#envelope-plots .bk-Figure")).to_have_count(3)
    assert cli("dashboard", "s.zarr", "--figures", "figures").exit_code == 0


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")])
@pytest.mark.slow
def test_figures_are_written(awkward, suffix, start):
    assert cli("dashboard", awkward, "--figures", "figures", "--figure-format", suffix).exit_code == 0
    assert [path.read_bytes()[: len(start)] for path in Path("figures").glob(f"*.{suffix}")] == [start] * 4
