"""The page, in a real browser. The tests share one browser and two small stores."""

import hashlib
import re
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import campaign
from campaign.store.reader import Store
from campaign.store.versions import WorkerVersions
from tests.helpers import cli, needs, spec_of, submit_here, write
from tests.plugins.target.helpers import HEAD, TONE, needs_the_tools, spec_for
from tests.report.page.browser import QUIET, built, hidden_or_broken, opened, printed, readings, words, x_ranges
from tests.stores import LABELS

pytestmark = needs("chromium")

OWN_CODE = """
import numpy as np

def estimate(x, **keys):
    return complex(np.mean(x)), 50.0, 0.0
"""
OWN_SIGNAL = """
import numpy as np

def phasor(t, depth_of_the_swing):
    return np.exp(1j * depth_of_the_swing * np.sin(t))
"""
LONG_NAME = "a_power_swing_between_two_areas_of_the_grid"
IN_CLASS_M = ["short", "long", "model", "own"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pages")


@pytest.fixture(scope="module")
def eight(folder):
    """The page of four estimators in each class. Only class M has the first test, so the others' positions differ."""
    write(folder / "own.py", OWN_CODE)
    write(folder / "swing.py", OWN_SIGNAL)
    estimators = [
        {"algorithm": "tft", "cycles": 2, "label": "short"},
        {"algorithm": "tltft", "cycles": 7, "label": "long"},
        {"algorithm": "reference_m", "sampling_rate": 1600, "label": "model"},
        {"algorithm": f"{folder}/own.py:estimate", "cycles": 2, "label": "own"},
    ]
    swing = {"signal": f"{folder}/swing.py:phasor", "depth_of_the_swing": [0.1, 0.2], "limits": {"tve": 1}}
    tests = [
        {"kind": "out_of_band", "interferer": [10, 15, 90, 100], "frequency": 50},
        {"kind": "frequency", "frequency": [48, 49, 50, 52]},
        {"kind": "magnitude_step", "shifts": 4, "duration": 0.8},
        {"kind": "phase_modulation", "modulation_frequency": 2, "frequency": [49, 51], "background": {"offset": 0.01}},
        {"kind": "custom", "name": LONG_NAME, "duration": 0.2, **swing},
        "latency",
    ]
    keys = {"class": ["P", "M"], "acquisition": {"snr_db": 95}, "trials": 3, "search": "off", "seed": 4711}
    submit_here(spec_of(estimators, tests, duration=0.1, **keys), folder / "eight.zarr")
    WorkerVersions(Store(folder / "eight.zarr")).add({"numpy": "0.0.7"})
    return built(folder / "eight.zarr", folder / "eight.html")


@pytest.fixture(scope="module")
def many(folder):
    """The page of 200 configurations: 2 windows of 25 lengths, under 4 noise levels."""
    estimator = {"algorithm": "tft", "window": ["hann", "hamming"], "cycles": [2 + k / 2 for k in range(25)]}
    tests = [{"kind": "frequency", "frequency": [49.9, 50]}, "latency"]
    keys = {"acquisition": {"snr_db": [90, 100, 110, 120]}, "trials": 1, "search": "off"}
    submit_here(spec_of(estimator, tests, duration=0.04, **keys), folder / "many.zarr")
    return built(folder / "many.zarr", folder / "many.html")


@pytest.fixture(scope="module")
def summary(eight, folder):
    return campaign.summarize(campaign.open_results(folder / "eight.zarr"))


def stored(summary, estimator, test, metric):
    """A result of class M, from the summary."""
    (row,) = summary.query("`class` == 'M' and estimator == @estimator and test == @test and metric == @metric").iloc
    return row


def test_the_first_screen_says_who_passes_and_why_each_other_fails(browser, eight, summary):
    with opened(browser, eight) as page:
        findings = page.locator("#answer li")
        expect(findings).to_have_count(8)
        last = page.locator("#terms").bounding_box()
        assert last["y"] + last["height"] < 800
        expect(page.locator("#filters")).to_have_count(0)
        # Half of seven cycles is 70 ms.
        said = "long fails the latency test. Its latency is 70.0 ms, and the limit is 40 ms (1.75 times)."
        assert said in words(page.locator("#answer article").first)

        for name in "PM":
            article, rows = page.locator("article", has_text=f"Class {name},"), summary[summary["class"] == name]
            failed = set(rows.query("verdict == 'fail'")["estimator"])
            assert set(article.locator("li.fail strong").all_inner_texts()) == failed
            assert set(article.locator("li.pass strong").all_inner_texts()) == set(IN_CLASS_M) - failed
        assert "complies." not in words(page.locator(".classes"))  # these tests are not the whole suite

        findings.filter(has_text="long fails the latency").locator("a").click()
        expect(page.locator("#detail h3")).to_have_text("latency: long")
        expect(page.locator("#detail h3")).to_be_in_viewport()


def test_the_standards_model_is_said_to_fail_outside_its_use(browser, eight):
    with opened(browser, eight) as page:
        explained = page.locator("#answer li", has_text="meant for three phases")
        expect(explained.locator("strong")).to_have_text(["model", "model"])
        expect(explained.last).to_contain_text("less noise at this rate")
        expect(explained.last).to_contain_text("32 samples per cycle")


def test_the_errors_are_spelled_out_once_and_tooltips_have_units(browser, eight):
    with opened(browser, eight) as page:
        text = words(page.locator("body"))
        for name in ("total vector error", "the frequency error", "rate of change of frequency"):
            assert text.count(name) == 1
        tooltip = page.locator("#matrices a").first.get_attribute("title")
        page.click("#statistics summary")
        expect(page.locator("#statistics li")).to_have_text(tooltip.splitlines())
        for pattern in (r"TVE: \S+ % \(limit 1 %\)", r"FE: \S+ mHz \(limit 5 mHz\)", r"RFE: \S+ Hz/s \(limit 0.4 Hz/s"):
            assert re.search(pattern, tooltip)


def assert_peaks_are_the_tables(page):
    """In the test in detail, each plot's highest tooltip is the table's value, and no median is over its worst."""
    values = page.locator("#detail .results td:nth-child(2)").all_inner_texts()
    for plot, value in zip(page.locator("#detail .plot").all(), values, strict=True):
        points = [re.search(r"worst \w+ (\S+) (\S+),(?: median (\S+))?", said).groups() for said in readings(plot)]
        worst, unit, _ = max(points, key=lambda point: float(point[0]))
        assert value.split()[-2:] == [worst, unit]
        assert all(float(median) <= float(worst) for worst, _, median in points if median)


def test_an_envelope_reads_as_the_tables_do(browser, eight, summary):
    with opened(browser, f"{eight}#class=M50&alone=on&at=detail") as page:
        for test in ("out_of_band", "frequency", "phase_modulation_carrier_background", LONG_NAME):
            page.select_option("#test", test)
            assert_peaks_are_the_tables(page)
        expect(page.locator("#detail .results")).to_contain_text("at depth of the swing 0.")

        page.select_option("#test", "out_of_band")
        plot = page.locator("#detail .plot").nth(1)
        assert plot.locator(".line").last.get_attribute("d").count("M") == 2  # no line crosses the pass band
        plot.hover()
        said = words(plot.locator(".tip"))
        assert re.fullmatch(r"short: worst FE \S+ mHz, median \S+ mHz, at interferer \d+ Hz", said)
        highest = max(float(text.split()[3]) for text in readings(plot))
        assert highest == pytest.approx(1e3 * stored(summary, "short", "out_of_band", "fe")["value"], rel=5e-3)


def test_what_the_search_found_is_the_peak_of_its_plot(browser, suite):
    with opened(browser, built(suite, Path("page.html")) + "#alone=on") as page:
        expect(page.locator("#answer h2")).to_contain_text("1 of 3 complies")
        page.locator("#matrices a[href*='test=frequency'], #matrices a[href*='modulation']", has_text="^").first.click()
        expect(page.locator("#detail .results")).to_contain_text("found by search")
        assert_peaks_are_the_tables(page)


def test_the_test_stays_when_the_class_changes(browser, eight):
    with opened(browser, eight) as page:
        page.select_option("#class", "M50")
        expect(page.locator("#detail h3")).to_have_text("frequency: short")
        page.select_option("#test", "magnitude_step")
        page.select_option("#configuration", "long")
        page.select_option("#class", "P50")
        expect(page.locator("#detail h3")).to_have_text("magnitude step: long")


def test_a_step_shows_its_response_and_its_plots_zoom_together(browser, eight, folder, summary):
    with opened(browser, f"{eight}#class=M50&test=magnitude_step&configuration=long&alone=on&at=detail") as page:
        plots = page.locator("#detail .plot")
        overshoot, delay = (stored(summary, "long", "magnitude_step", name) for name in ("overshoot", "delay_time"))
        expect(plots.nth(0)).to_contain_text(f"overshoot {overshoot['value']:#.3g} %")
        expect(plots.nth(1)).to_contain_text(f"delay {1e3 * delay['value']:#.3g} ms")
        levels = [float(said.split()[1]) for said in readings(plots.nth(0)) if "of the step" in said]
        assert max(max(levels) - 100, -min(levels)) == pytest.approx(overshoot["value"], abs=0.01)  # two decimals

        before = x_ranges(page)
        assert len(before) == 5 and all(-0.1 < low < 0 < high < 0.1 for low, high in before)  # the test has 0.8 s
        plots.nth(3).hover()
        box = plots.nth(3).bounding_box()
        page.mouse.move(box["x"] + 0.65 * box["width"], box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 100)
        page.mouse.up()
        assert all(low > 0 for low, _ in x_ranges(page))

        page.select_option("#configuration", "own")
        expect(plots).to_have_count(3)
        command = page.locator("#detail code").inner_text().split()[1:]
    named = {"STORE": folder / "eight.zarr", "NAME": "own"}
    assert cli(*(named.get(word, word) for word in command), "--class", "M", "--out", "own.csv").exit_code == 0


def test_each_mark_of_cost_and_each_response_is_named(browser, eight):
    with opened(browser, eight) as page:
        cost = page.locator("#cost [data-class=M50]")
        names = [name.removeprefix("✗ ") for name in cost.locator("figcaption span").all_inner_texts()]
        assert sorted(names) == sorted(IN_CLASS_M)
        latency = cost.locator(".plot").first
        expect(latency.locator(".label", has_text="long")).to_have_count(1)
        assert any(re.fullmatch(r"long \(.*latency 70.0 ms", said) for said in readings(latency))
        assert sorted(page.locator("#gains [data-class=M50] figcaption span").all_inner_texts()) == ["model", "short"]


@pytest.mark.parametrize("width", [1280, 390])
def test_nothing_is_clipped_or_scrolls_inside_the_page(browser, eight, width):
    with opened(browser, f"{eight}#class=M50&test={LONG_NAME}&a=short&b=long", width) as page:
        assert hidden_or_broken(page) == []
        expect(page.locator("#tables thead th:nth-child(n + 3)")).to_have_text(2 * IN_CLASS_M)
        expect(page.locator("#matrices a")).to_have_count(4 * 5 + 4 * 6)
        latency = page.locator("#pair tr", has_text="latency ms").locator("td")
        expect(latency).to_have_text(["140", "20.0", "70.0", "3.5"])
        # A drawing is as wide as its own units, so its letters keep their size.
        drawing = page.locator("#pair .plot > svg").first
        assert drawing.bounding_box()["width"] == pytest.approx(
            float(drawing.get_attribute("viewBox").split()[2]), 0.05
        )


def test_the_keyboard_reaches_every_control_and_zooms(browser, eight):
    with opened(browser, eight) as page:
        controls = page.locator(":is(a, button, select, input, summary, .plot):visible")
        assert controls.evaluate_all("controls => controls.filter((control) => control.tabIndex < 0).length") == 0
        page.locator("#matrices button", has_text="latency").first.focus()
        page.keyboard.press("Enter")
        page.keyboard.press("Enter")
        assert page.locator("#matrices tbody th").first.inner_text() in ("long", "model")

        page.locator("#matrices a").first.focus()
        page.keyboard.press("Enter")
        for _ in range(11):  # four choices, the further results and five buttons come before the first plot
            page.keyboard.press("Tab")
        expect(page.locator("#detail .plot").first).to_be_focused()
        page.keyboard.press("ArrowRight")
        expect(page.locator("#detail .tip").first).to_contain_text("at frequency 48 Hz")
        page.keyboard.press("+")
        assert x_ranges(page) == [(49, 51)] * 3
        page.keyboard.press("Shift+ArrowRight")
        assert x_ranges(page) == [(49.5, 51.5)] * 3
        page.keyboard.press("0")
        assert x_ranges(page) == [(48, 52)] * 3


def test_filters_and_order_reach_the_plots_and_the_address_keeps_the_view(browser, many):
    with opened(browser, many) as page:
        assert page.locator("*").count() < 10_000  # the time to draw grows with this
        assert page.locator("#filters label").count() == 7  # name, verdict, window, cycles, noise, order, direction
        # Up to four cycles, which makes five lengths, the latency is within 40 ms.
        expect(page.locator("#answer summary").last).to_contain_text("160 fail, and worst in the latency test")
        expect(page.locator("#answer summary").last).to_be_in_viewport()
        lines = page.locator("#detail .plot").first.locator(".line")
        expect(lines).to_have_count(200 + 1)  # and the chosen one's median

        page.select_option("[name='only.window']", "hann")
        page.select_option("[name='only.noise']", "120dB")
        page.select_option("[name='only.verdict']", "pass")
        page.select_option("#sort", "axis:cycles")
        page.check("#descending")
        names = [f"tft hann {cycles:g}c 120dB" for cycles in (4, 3.5, 3, 2.5, 2)]
        expect(page.locator("#matrices tbody th")).to_have_text(names)
        expect(lines).to_have_count(5 + 1)
        expect(page.locator("#cost .plot").first.locator(".line")).to_have_count(5)
        expect(page.locator("#gains .line")).to_have_count(5)
        page.select_option("#configuration", names[2])
        page.check("#alone")
        expect(lines).to_have_count(1 + 1)
        page.locator("#detail").get_by_label("Zoom in").click()

        address, seen = page.url, page.locator("main").text_content()
        page.reload()
        assert page.locator("main").text_content() == seen
        page.fill("#named", "no such name")
        expect(page.locator("#matrices")).to_have_text("No configuration matches the filters.")
    with opened(browser, address) as page:
        assert page.locator("main").text_content() == seen
        expect(page.locator("#detail h3")).to_have_text(f"frequency: {names[2]}")
        expect(page.locator("#detail h3")).to_be_in_viewport()


def test_200_configurations_are_whole_in_a_small_file(browser, many, folder):
    assert (folder / "many.html").stat().st_size < 2e6
    with opened(browser, f"{many}#open.tables-P50=on") as page:
        expect(page.locator("#tables thead th:nth-child(n + 3)")).to_have_count(200)
        assert hidden_or_broken(page) == []


@needs("pdftotext")
def test_the_printed_report_is_whole_and_says_what_was_tested(browser, eight, folder, summary):
    with opened(browser, eight) as page:
        sheets = printed(page)
    assert sheets[-1].endswith(f"Page {len(sheets)} of {len(sheets)}")
    titles = "What was tested|Every test|Where each worst case lies|Envelopes and step responses|Latency and cost"
    _, tested, _, places, envelopes, rest = re.split(titles, " ".join(sheets))
    cost, gains = rest.split("The spec")[0].split("Frequency responses")

    assert f"pmu-campaign {campaign.__version__}" in tested and "Seed 4711" in tested and "numpy 0.0.7" in tested
    assert re.search(rf"Computed on {datetime.now(UTC):%Y}-\d\d-\d\d", tested)
    assert hashlib.sha256((folder / "own.py").read_bytes()).hexdigest() in tested.replace(" ", "")
    assert '"seed": 4711' in rest

    row = stored(summary, "short", "out_of_band", "fe")
    assert f"in trial {row['worst_trial']:.0f} at interferer {row['worst_interferer']:g} Hz" in places
    assert envelopes.count("worst of the trials") == 4 + 5
    assert envelopes.count("worst overshoot") == 2
    assert all(name in cost for name in IN_CLASS_M) and "latency (ms)" in cost
    assert "model" in gains and "gain (dB)" in gains
    assert "Filtered" not in " ".join(sheets)


@needs("pdftotext")
def test_a_filtered_print_says_so_on_every_sheet(browser, many, folder):
    with opened(
        browser, built(folder / "many.zarr", Path("page.html"), "--at", "cycles=3", "--at", "snr_db=90")
    ) as page:
        sheets = printed(page)
    assert "matches --at cycles=3" in sheets[0] and all("Filtered" in sheet for sheet in sheets)

    with opened(browser, f"{many}#only.verdict=pass&only.noise=120dB") as page:
        sheets = printed(page)
    assert "10 of 200 configurations: those with verdict = pass, noise = 120dB" in sheets[0]
    assert all("Filtered" in sheet for sheet in sheets)
    tables_and_plots = " ".join(sheets).split("Every test")[1]
    assert "90dB" not in tables_and_plots and "more: point at one" not in tables_and_plots


@needs_the_tools
@needs("pdftotext")
def test_a_target_has_its_load_and_memory_and_its_compiler(browser):
    source = f"{HEAD} {{ out[2] = f0 + 1e-9 * x[0]; return 0; }}"
    build = {"target": "cortex-m3", "clock": 1e5}
    submit_here(spec_for(source, build, test=[TONE, "latency"], top={"search": "off"}), "s.zarr")
    row = campaign.summarize(campaign.open_results("s.zarr")).iloc[0]
    with opened(browser, built("s.zarr", Path("page.html"))) as page:
        figures = [f"{row['load']:#.3g}", *(f"{row[name]:,.0f}" for name in ("instructions", "flash", "ram", "stack"))]
        expect(page.locator(".targets td")).to_have_text(["Cortex-M3 at 0.1 MHz", *figures])
        expect(page.locator("#answer li")).to_contain_text(f"a load of {figures[0]}, {figures[2]} bytes of flash")
        assert re.search(r"Compiler for .*arm-none-eabi-gcc", printed(page)[0])


def test_labels_stay_text(browser, awkward):
    with opened(browser, built(awkward, Path("page.html")), 390) as page:
        expect(page.locator("h1")).to_have_text("<i>")
        assert sorted(page.locator("#answer strong").all_inner_texts()) == sorted(LABELS)
        expect(page.locator("#matrices tbody th")).to_contain_text(LABELS)
        expect(page.locator("#detail figcaption > span")).to_contain_text(LABELS)
        for label in LABELS:
            page.locator("#answer a", has_text=label).click()
            expect(page.locator("#detail h3")).to_have_text(f"@<b> &: {label}")
        assert hidden_or_broken(page) == []


@pytest.mark.parametrize("units", [0, 3])
def test_a_partial_store_renders_and_says_so(browser, units):
    spec = spec_of(["tft", {"algorithm": "tft", "order": 0}], ["magnitude_step", "frequency"])
    submit_here(spec, "s.zarr", most_units=units, unit_seconds=1e-9)
    with opened(browser, built("s.zarr", Path("page.html"))) as page:
        expect(page.get_by_role("alert")).to_contain_text("Partial results")
        expect(page.locator("main .pass")).to_have_count(0)
        expect(page.locator("#detail .plot")).to_have_count(3)
