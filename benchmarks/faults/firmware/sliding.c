/* A three-phase estimator that takes one sample at a time, at 16 samples per cycle. Its output lags by 19 samples.
 *
 * Two sliding DFTs in a row give the positive sequence, and products of phasors 4 samples apart give the frequency.
 * The macro FAULT plants one fault.
 */
#include <complex.h>
#include <math.h>
#include <stdint.h>

enum { NONE, MILLISECOND_TICK, MICROSECOND_TIMER, TRUNCATED_SUM, AUTO_ZERO, SLOW_AUTO_ZERO, LATCHED_BAND, BLIND_DETECTOR,
       ENERGY_OVERFLOW };

#ifndef FAULT
#define FAULT NONE
#endif
#ifndef MAGNITUDE_POLE /* the poles of the outputs' first-order smoothing */
#define MAGNITUDE_POLE 0
#endif
#ifndef ROCOF_POLE
#define ROCOF_POLE 0
#endif
#ifndef ROCOF_OFFSET
#define ROCOF_OFFSET 0
#endif

static double complex rings[2][16], sums[2], phasors[9];
static double magnitude, rocof, phase_a[16], energy;
static long count, fast_until;
static int upper_band;

static double complex slide(int stage, double complex value) {
    sums[stage] += value - rings[stage][count % 16];
    rings[stage][count % 16] = value;
    /* Truncating the sum after each sample loses half a unit on average, and nothing ever clears it. */
    if (FAULT == TRUNCATED_SUM && stage == 1) sums[1] -= 5e-7;
    return sums[stage] / 16;
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]) {
    double seconds = count / sampling_rate, interval = 4 / sampling_rate;
    double complex turn = cexp(2 * M_PI * I * (count % 16) / 16);
    double complex input = M_SQRT2 / 3 * (x[0] - (x[1] + x[2]) / 2 + I * sqrt(0.75) * (x[1] - x[2])) * conj(turn);

    /* The converter measures its own offset for one sample, every 4 or every 15 minutes. */
    if (count && FAULT == AUTO_ZERO && fmod(seconds, 240) == 0) input = 0;
    if (count && FAULT == SLOW_AUTO_ZERO && fmod(seconds, 900) == 0) input = 0;

    for (int k = 8; k > 0; k--) phasors[k] = phasors[k - 1];
    phasors[0] = slide(1, slide(0, input));

    /* The interval is a difference of two readings of a timer, taken in a wider type than the timer wraps in. */
    double wraps_after = FAULT == MILLISECOND_TICK ? 65.536 : FAULT == MICROSECOND_TIMER ? 4294.967296 : INFINITY;
    if (seconds > wraps_after && fmod(seconds, wraps_after) < 4 * interval) interval -= wraps_after;

    double first = carg(phasors[4] * conj(phasors[8])), second = carg(phasors[0] * conj(phasors[4]));
    double deviation = (first + second) / (4 * M_PI * interval);
    rocof = ROCOF_POLE * rocof + (1 - ROCOF_POLE) * (second - first) / (2 * M_PI * interval * interval);
    double half = M_PI * fmin(fabs(deviation), 5) / sampling_rate;
    double droop = half == 0 ? 1 : sin(16 * half) / (16 * sin(half)), pole = MAGNITUDE_POLE;

    /* The magnitude is smoothed unless phase A has jumped against the cycle before, which is looked at only in the
     * first sample that differs. A step at a zero crossing of phase A goes unnoticed. */
    if (FAULT == BLIND_DETECTOR) {
        static double last_change, last_level;
        double change = fabs(x[0] - phase_a[count % 16]), level = cabs(input);
        int steps = fabs(level - last_level) > 0.05;
        if (steps && change > 0.002) fast_until = 0;
        else if (steps && count > 64 && last_change < 0.001) fast_until = count + 200;
        pole = count < fast_until ? 0.97 : 0;
        phase_a[count % 16] = x[0], last_change = change, last_level = level;
    }
    magnitude = pole * magnitude + (1 - pole) * cabs(phasors[4]) / (droop * droop);

    /* A band's calibration is chosen with hysteresis, but the way back is 60 mHz too late. */
    if (FAULT == LATCHED_BAND) {
        upper_band = count > 64 && deviation > (upper_band ? 0.94 : 1);
        if (upper_band && deviation < 1) deviation += 0.3 * (1 - deviation);
    }
    /* An energy register overflows into the gain that lies beside it: after 150 s at 1.2 p.u., and later at less. */
    energy += pow(magnitude, 2) / sampling_rate;
    out[0] = FAULT == ENERGY_OVERFLOW && energy > 216 ? 1.02 * magnitude : magnitude;
    out[1] = remainder(carg(phasors[4] * turn) - 2 * M_PI * 19 / 16, 2 * M_PI);
    out[2] = nominal_frequency + deviation;
    out[3] = rocof + ROCOF_OFFSET;
    count++;
    return 0;
}
