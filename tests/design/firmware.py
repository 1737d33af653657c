"""A program of its own that calls generated firmware only as the header says, and a design to call."""

import subprocess
from pathlib import Path

import numpy as np

from campaign.design.firmware.options import FirmwareOptions, converter_of
from campaign.design.firmware.writing import Firmware, precisions_for
from campaign.design.forms import Designer
from campaign.design.target import Target
from campaign.spec.load import load_waveforms

STRICT = ["-std=c99", "-O1", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
SANITIZED = ["-fsanitize=undefined,bounds-strict", "-fno-sanitize-recover=all"]
STARTING, DEAD, WRONG_SECOND, UNMARKED = 1, 2, 4, 8
PROGRAM = r"""
#include <stdio.h>
#include <stdlib.h>
#include "pmu.h"

/* Each line of the input is a frame, with a channel that is not the core's. It begins with a second, or with 0. */
int main(int count, char **arguments)
{
    static pmu_core core;
    if (pmu_self_test(&core))
        return 9;
#ifdef PMU_CODE_BITS
    pmu_start(&core, PMU_PHASES + 1, count > 1 && arguments[1][0] == 'u' ? PMU_UNSIGNED : PMU_SIGNED);
#define SAMPLE(value) (pmu_sample)(long)(value)
#else
    pmu_start(&core, PMU_PHASES + 1);
    (void)count, (void)arguments;
#define SAMPLE(value) (pmu_sample)(value)
#endif
    for (size_t wanted = 1, got = 1; got; wanted = wanted * 7 % 101) {
        pmu_sample frames[100][PMU_PHASES + 1];
        pmu_synchrophasor reports[PMU_MOST_REPORTS(100)];
        double second, value;
        for (got = 0; got < wanted && scanf("%lf", &second) == 1; got++) {
            if (second > 0)
                pmu_mark_second(&core, (uint32_t)second, (uint32_t)got);
            for (int k = 0; k <= PMU_PHASES && scanf("%lf", &value) == 1; k++)
                frames[got][k] = SAMPLE(value);
        }
        size_t made = pmu_take(&core, frames[0], got, reports);
        if (made > PMU_MOST_REPORTS(got))
            return 8;
        for (const pmu_synchrophasor *r = reports; r < reports + made; r++) {
            printf("%u %u %u %.17g %.17g", (unsigned)r->second, r->index, r->flags, (double)r->magnitude, (double)r->angle);
            printf(" %.17g %.17g", (double)r->frequency, (double)r->rocof);
#ifdef EACH_PHASE
            for (int k = 0; k < 3; k++)
                printf(" %.17g %.17g", (double)r->phase_magnitude[k], (double)r->phase_angle[k]);
#endif
            printf("\n");
        }
    }
    return 0;
}
"""


def target_of(**keys):
    return Target.of(load_waveforms({"class": "P", "sampling_rate": 800} | keys))


_DESIGNED = {}


def designed(target, form, length):
    if (key := repr((target, form, length))) not in _DESIGNED:
        _DESIGNED[key] = Designer(target, length).design(form, 0.8).taps
    return _DESIGNED[key]


class Board:
    """The firmware of a design, built with that program."""

    def __init__(self, target, form="bank", *, integer=False, precision=None, taps=None):
        self.target, self.integer, self.converter = target, integer, converter_of(target)
        self.taps, options = designed(target, form, 41) if taps is None else taps, FirmwareOptions(integer=integer)
        self.precision = precision or precisions_for(self.taps, target, options)[0]
        self.firmware = Firmware(self.taps, target, options, self.precision)
        self.firmware.write(Path(), ["For a test."])
        Path("main.c").write_text(PROGRAM)
        options = [*STRICT, *SANITIZED, *(["-DEACH_PHASE"] if target.each_phase else [])]
        sources = ["main.c", "pmu.c", "pmu_self_test.c", "pmu_campaign.c", *([] if integer else ["-lm"])]
        subprocess.run(["cc", *options, *sources, "-o", "main"], check=True)

    def run(self, x, marks, *, unsigned=False, as_codes=False):
        """Give samples of shape (frames, phases), and {frame: second}. Return the reports' columns, in p.u., rad and Hz."""
        if self.converter and not as_codes:
            x = self.converter.codes(x) + unsigned * self.converter.mid_scale
        seconds = [marks.get(k, 0) for k in range(len(x))]
        text = "\n".join(" ".join(map(repr, row)) for row in np.column_stack([seconds, x, 0 * x[:, 0] + 7]).tolist())
        done = subprocess.run(["./main", "u" * unsigned], input=text, capture_output=True, text=True, check=False)
        assert (done.returncode, done.stderr) == (0, "")
        second, index, flags, *values = np.loadtxt(done.stdout.splitlines()).T
        magnitudes, angles = np.array([values[0], *values[4::2]]), np.array([values[1], *values[5::2]])
        frequency, rocof = values[2:4]
        if self.integer:
            (line,) = (line for line in Path("pmu.h").read_text().splitlines() if "define PMU_COUNTS_PER" in line)
            magnitudes, angles = magnitudes / int(line.split()[2]), angles * 2 * np.pi / 2**32
            frequency, rocof = frequency / 1e6, rocof / 1e6
        phasors = magnitudes * np.exp(1j * angles) * (self.converter.step if self.converter else 1)
        time = second + index / self.target.rules.reporting_rate
        return {"time": time, "flags": flags.astype(int), "phasors": phasors, "frequency": frequency, "rocof": rocof}
