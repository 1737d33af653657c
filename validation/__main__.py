"""Run every study's spec, and write the PAGES. Finished work in results/validation is reused."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from jinja2 import Template

import campaign
from campaign.judge.row import Row
from campaign.report.content import Report
from campaign.report.wording import ratio_text, verdict_text
from campaign.standard.metrics import METRICS
from validation import compare
from validation.compare import ROOT, paper_spec

FULL_TRIALS = 20
PAGES = {"validation/page.md": "docs/validation.md", "validation/tables.md": "validation/README.md"}
"""Each template, and the file that is written from it."""


def run(name: str, spec: dict[str, Any] | None = None) -> Report:
    return Report(campaign.submit(spec or paper_spec(name), ROOT / f"results/validation/{name}.zarr", refresh=True))


def markdown(table: pd.DataFrame) -> str:
    def text(value: Any) -> str:
        return "" if pd.isna(value) else f"{value:.4g}" if isinstance(value, float) else str(value)

    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(text, row))} |" for row in rows)


def side_by_side(table: pd.DataFrame, rows: list[str], columns: list[str], digits: int = 3) -> str:
    """A table of "printed / ours", in the table's own order."""
    printed = table["printed"].map(lambda value: value if isinstance(value, str) else f"{value:g}")
    cells = table.assign(
        cell=printed + " / " + table["ours"].map(f"{{:.{digits}g}}".format),
        column=table[columns].astype(str).agg(" ".join, axis=1),
    )
    wide = cells.pivot_table("cell", rows, "column", "first", sort=False)
    first = table[columns[0]].unique().tolist()
    return markdown(wide[sorted(wide, key=lambda name: first.index(name.split()[0]))].reset_index())


def full_sweeps(name: str, claimed: Callable[[Row], bool], keep: Callable[[dict], bool] = bool) -> list[Sequence[str]]:
    """A study's estimators over the whole suite with random phases, searched, and the limits that they then exceed."""
    spec = {key: value for key, value in paper_spec(name).items() if key not in ("test", "duration", "initial_phase")}
    spec |= {"trials": FULL_TRIALS, "search": "all", "estimator": list(filter(keep, spec["estimator"]))}
    report = run(f"{name}-full", spec)

    def listed(rows: Sequence[Row]) -> str:
        texts = [f"{row.test} {METRICS[row.metric].title} {ratio_text(row.ratio, failed=True)}" for row in rows]
        more = f", and {len(texts) - 4} more" if len(texts) > 4 else ""
        return ", ".join(texts[:4]) + more or "none"

    found = []
    for verdict in report.verdicts:
        if any(map(claimed, verdict.rows)):
            failed = sorted((row for row in verdict.rows if row.verdict == "fail"), key=lambda row: -row.ratio)
            on_grid = [row for row in failed if claimed(row) and row.grid_value > row.limit]
            by_search = [row for row in failed if claimed(row) and row.grid_value <= row.limit]
            unclaimed = [row for row in failed if not claimed(row)]
            who = f"{verdict.name} ({verdict.configuration.performance_class})"
            found.append((name, who, listed(on_grid), listed(by_search), listed(unclaimed), verdict_text(verdict)))
    return found


def survival() -> str:
    def errors(row: Row) -> bool:
        return row.metric in ("tve", "fe", "rfe")

    def fir(row: Row) -> bool:
        return errors(row) and not row.configuration.label.startswith("hamming")

    def cs_tfm(row: Row) -> bool:
        missed = (row.configuration.performance_class, row.test, row.metric) == ("P", "phase_step", "tve_response_time")
        return errors(row) or (row.metric in ("tve_response_time", "fe_response_time") and not missed)

    table_3 = set(compare.fir_cells(run("fir-filters"))["estimator"])
    rows = [
        *full_sweeps("tltft", lambda row: errors(row) and row.keys["cycles"] not in (5, 6)),
        *full_sweeps("fir-filters", fir, lambda estimator: estimator["label"] in table_3),
        *full_sweeps("fir-filters-25fps", fir),
        *full_sweeps("fir-filters-10fps", fir),
        *full_sweeps("tft-thesis", lambda row: (row.keys["cycles"], row.test, row.metric) == (1, "frequency", "fe")),
        *full_sweeps("ipdft-vs-filter", lambda row: row.configuration.label == "filter" and row.metric == "tve"),
        *full_sweeps("cs-tfm", cs_tfm, lambda estimator: estimator["label"] == "cs_tfm"),
    ]
    failures = ["published passes that fail on the grid", "and under search", "failures where it claims no pass"]
    columns = ["study", "configuration", *failures, "verdict"]
    return markdown(pd.DataFrame(rows, columns=columns))


def variations() -> dict[str, Any]:
    """Runs under other conditions than the studies', which show the causes of differences."""
    cs_tfm = paper_spec("cs-tfm")
    class_m = cs_tfm["estimator"][1]
    lower = {"kind": "magnitude_step", "thresholds": [0.8, 0.005, 0.4]}
    edge = {"kind": "out_of_band", "frequency": 47.5, "interferer": [24.2, 24.6, 24.8, 24.9, 25]}
    iterative = {"class": "M", "sampling_rate": 50_000, "estimator": {"algorithm": "iterative_ipdft"}}
    search = iterative | {"trials": 1500, "duration": 0.4, "test": edge}
    longer = {"algorithm": "iterative_ipdft", "interference_iterations": 32}
    return {
        "hann": compare.cs_tfm(run("cs-tfm-hann", cs_tfm | {"estimator": [class_m | {"window": "hann"}]})),
        "zero_phase": compare.cs_tfm(run("cs-tfm-zero-phase", cs_tfm | {"initial_phase": "zero"})),
        "lower": compare.cs_tfm(run("cs-tfm-threshold", cs_tfm | {"test": [lower]})),
        "sweep": run("iterative-sweep", iterative | {"trials": 5, "test": {"kind": "out_of_band"}}).summary,
        "edge": run("iterative-edge", search).summary,
        "longer": run("iterative-longer", search | {"estimator": longer}).summary,
    }


def main() -> None:
    fir, cs_tfm = run("fir-filters"), run("cs-tfm")
    values = dict(
        markdown=markdown,
        side_by_side=side_by_side,
        tltft=compare.tltft(run("tltft")),
        fir_cells=compare.fir_cells(fir),
        fir_scores=compare.fir_scores(fir),
        flat_top_error=compare.flat_top_error(),
        fir_rates={v.name: v.scores["max"] for rate in (10, 25) for v in run(f"fir-filters-{rate}fps").verdicts},
        thesis=compare.thesis(),
        thesis_run=run("tft-thesis").summary,
        ipdft=compare.ipdft(run("ipdft-vs-filter")),
        cs_tfm=compare.cs_tfm(cs_tfm),
        cs_tfm_run=cs_tfm.summary,
        survival=survival(),
        full_trials=FULL_TRIALS,
        **variations(),
    )
    for source, page in PAGES.items():
        template = Template((ROOT / source).read_text("utf-8"), keep_trailing_newline=True)
        (ROOT / page).write_text(template.render(values), "utf-8")


main()
