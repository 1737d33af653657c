"""A stand-in for a device: it reads an export's CSV files, and writes its reports in each format."""

import cmath
import csv
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import tomlkit
from scipy.io import savemat

from campaign.spec.estimator import EstimatorSpec
from tests import frames
from tests.helpers import cli

START = 1_700_000_000
START_TEXT = "2023-11-14T22:13:20Z"


@dataclass
class Answer:
    record: str
    offset: int
    table: pd.DataFrame


def exported(spec, folder, *options):
    folder.mkdir(exist_ok=True)
    (folder / "spec.toml").write_text(tomlkit.dumps(spec))
    done = cli("export", folder / "spec.toml", "--out", folder / "waves", *options)
    assert done.exit_code == 0, done.output
    return folder / "waves"


def answers(waves):
    """What tft makes of each record, from a few reports before the scored ones."""
    found, files = [], {}
    for row in csv.DictReader((waves / "index.csv").open()):
        if row["file"] not in files:
            files[row["file"]] = np.loadtxt(waves / row["file"], delimiter=",", skiprows=1)
        samples, offset = files[row["file"]], int(row.get("offset") or 0)
        rate, nominal = float(row["sampling_rate"]), float(row["nominal_frequency"])
        setup, estimator = EstimatorSpec("tft", {}, rate).configure(nominal, int(row["reporting_rate"]), "2018")
        reports = range(int(row["first_report"]) - 2, int(row["last_report"]) + 1)
        first = round((samples[0, 0] - offset) * rate)
        phasor, frequency, rocof = (v[0] for v in estimator.run(setup, reports, samples[:, 1:].T[None], first))
        time = estimator.instants(setup, reports)
        angle = np.angle(phasor * np.exp(-2j * np.pi * nominal * time))
        columns = {"time": time, "magnitude": abs(phasor), "angle": angle, "frequency": frequency, "rocof": rocof}
        found.append(Answer(row["record"], offset, pd.DataFrame(columns)))
    return found


def write_folder(path, found, suffix=".csv"):
    path.mkdir()
    for answer in found:
        if suffix == ".csv":
            answer.table.to_csv(path / f"{answer.record}.csv", index=False, na_rep="nan")
        else:
            savemat(path / f"{answer.record}.mat", {name: column.to_numpy() for name, column in answer.table.items()})
    return path


def _reports(found):
    for answer in found:
        for time, *values in answer.table.itertuples(index=False):
            yield *divmod((START + answer.offset) * 10**6 + round(time * 1e6), 10**6), *values


def write_log(path, found, precision="microseconds"):
    lines = ["time,magnitude,angle,frequency,rocof"]
    for second, microseconds, *values in _reports(found):
        time = datetime.fromtimestamp(second, UTC) + timedelta(microseconds=microseconds)
        lines.append(",".join([time.isoformat(timespec=precision), *map(repr, values)]))
    path.write_text("\n".join(lines) + "\n")
    return path


def frames_of(found, pmu=None, rated=1):
    pmus = [pmu or frames.Pmu()]
    return [frames.configuration(pmus)] + [
        frames.data(pmus, second, fraction, [frames.Values([cmath.rect(rated * magnitude, angle)], frequency, rocof)])
        for second, fraction, magnitude, angle, frequency, rocof in _reports(found)
    ]
