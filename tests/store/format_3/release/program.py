"""A user's script, written against the third release. It prints what it finds as JSON.

It prints no number that the search finds, since a more thorough search may find a worse one.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import campaign

SPEC = Path(__file__).with_name("specs") / "tolerances.toml"
FIRMWARE = """
#include <math.h>
#include <stdio.h>
#include "pmu.h"

int main(void)
{
    static pmu_state state;
    pmu_report report;
    pmu_real sample[PMU_PHASES];
    pmu_init(&state);
    int early = pmu_read(&state, &report);
    for (int n = 0; n < PMU_WINDOW; n++) {
        double t = (n - (PMU_WINDOW - 1 - PMU_DELAY)) / (double)PMU_SAMPLING_RATE;
        sample[0] = sqrt(2) * cos(2 * acos(-1) * (PMU_NOMINAL_FREQUENCY + 1) * t + 0.5);
        pmu_step(&state, sample);
    }
    int ready = pmu_read(&state, &report);
    printf("%d %d %.1f %.1f %.1f %.0f", early, ready, report.magnitude, report.angle, report.frequency,
           fabs(report.rocof));
    return 0;
}
"""


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "campaign", *map(str, arguments)], capture_output=True).returncode


def rows(table):
    return json.loads(table.to_json(orient="split", index=False, double_precision=15))


def csv_columns(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file))


# A grid under tolerances, computed in two shares and merged.
statuses = [command("submit", SPEC, "--share", f"{k}/2", "--out", f"{k}.zarr", "--workers", 1) for k in (1, 2)]
statuses += [command("merge", "1.zarr", "2.zarr", "--out", "merged.zarr")]
tree = campaign.submit(SPEC, "merged.zarr", workers=1, wait=60)
statuses += [command("report", "merged.zarr", "--out", "report.csv")]
statuses += [command("compare", "report.csv", "merged.zarr", "--out", "changes.csv")]
tolerances = ["clock_offset", "clock_drift", "channel_gain", "channel_phase"]
table = campaign.summarize(tree)
table = table[table["metric"].isin(["tve", "fe", "rfe"])]

# A designed filter, called from C as its header says.
Path("class_p.toml").write_text('class = "P"\nsampling_rate = 800\n')
statuses += [command("design", "class_p.toml", "--out", "designed", "--form", "single", "--margin", 0.1)]
Path("firmware.c").write_text(FIRMWARE)
subprocess.run(["cc", "-std=c99", "-Idesigned", "firmware.c", "designed/pmu.c", "-o", "firmware", "-lm"], check=True)

found = {
    "grid_values": rows(table[["test", "estimator", *tolerances, "metric", "grid_value"]]),
    "by_tolerance": tree["P/50fps/frequency"]["tve"].sel(clock_offset=1e-6, algorithm="reference_p").max().item(),
    "designed_files": [Path("designed", name).is_file() for name in ("taps.csv", "pmu.c", "pmu.h", "spec.toml")],
    "firmware": subprocess.run(["./firmware"], capture_output=True, text=True).stdout,
    "statuses": statuses,
    "columns": {name: csv_columns(name) for name in ("report.csv", "changes.csv")},
}
print(json.dumps(found))
