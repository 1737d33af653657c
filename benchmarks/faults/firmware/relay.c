/* A three-phase estimator in single precision that takes one sample at a time, at 24 samples per cycle. Its output
 * lags by 35 samples.
 *
 * Two running means of one cycle give each phase's phasor. The positive sequence's turn over each of two half cycles
 * gives frequency and ROCOF. The macro FAULT plants one fault.
 */
#include <complex.h>
#include <math.h>

enum { NONE, PHASE_ACCUMULATOR, FREQUENCY_SUM_DRIFT, HOLD_ON_CORRECTION, ABRUPT_SKEW_TRIM };

#ifndef FAULT
#define FAULT NONE
#endif
#ifndef MAGNITUDE_TAIL /* the share of the magnitude that comes through a smoothing of about two cycles */
#define MAGNITUDE_TAIL 0
#endif
#ifndef FREQUENCY_POLE /* the pole of the frequency's first-order smoothing */
#define FREQUENCY_POLE 0
#endif
#ifndef FREQUENCY_LEAD /* seconds by which ROCOF extrapolates the frequency, against the smoothing's lag */
#define FREQUENCY_LEAD 0
#endif
#ifndef MEAN_LENGTH /* the number of samples in a running mean of the frequency */
#define MEAN_LENGTH 1
#endif

enum { CYCLE = 24, SPAN = 12, HISTORY = 2 * SPAN + 1, DELAY = 35, RATE = 1200, SETTLED = 4 * CYCLE };
#define TWO_PI ((float)(2 * M_PI))

typedef struct {
    float complex ring[CYCLE], sum, fresh_sum;
} running_mean;

static running_mean means[3][2];
static float complex positive[HISTORY];
static float complex rotators[3] = {1, -0.5f + 0.8660254f * I, -0.5f - 0.8660254f * I};
static long count;

/* Once a cycle the running sum is replaced by a fresh one, so that its rounding errors cannot add up. */
static float complex mean_with(running_mean *mean, float complex value) {
    int index = count % CYCLE;
    mean->sum += value - mean->ring[index];
    mean->fresh_sum += value;
    mean->ring[index] = value;
    if (index == CYCLE - 1) {
        mean->sum = mean->fresh_sum;
        mean->fresh_sum = 0;
    }
    return mean->sum / CYCLE;
}

/* With the fault, the oscillator's phase is added up in turns, and slips against the count of samples. */
static float complex next_oscillator(void) {
    static float accumulated;
    float turns = FAULT == PHASE_ACCUMULATOR ? accumulated : (float)(count % CYCLE) / CYCLE;
    accumulated += 1.0f / CYCLE;
    if (accumulated >= 0.5f) accumulated -= 1;
    return cexpf(I * TWO_PI * turns);
}

/* Every three minutes, phases B and C are aligned with A. The new constants apply at once, and so the angle jumps.
 * Skews under 3.5 mrad are left alone. */
static void trim_skew(const float complex aligned[3]) {
    if (count == 0 || count % (180 * RATE) != 0) return;
    for (int phase = 1; phase < 3; phase++) {
        float skew = cargf(aligned[phase] * conjf(aligned[0]));
        if (fabsf(skew) > 0.0035f) rotators[phase] *= cexpf(-I * skew);
    }
}

/* Frequency and ROCOF are held for three cycles after a jump of the space vector's angle. The threshold is so low that
 * the correction of a drifting clock reaches it. */
static int is_disturbed(const double *x) {
    static float complex last_vector;
    static float last_turn;
    static long until;
    float complex vector = (float)x[0] + (float)x[1] * rotators[1] + (float)x[2] * rotators[2];
    float turn = cargf(vector * conjf(last_vector));
    if (fabsf(turn - last_turn) > 0.0003f && count > SETTLED) until = count + 3 * CYCLE;
    last_vector = vector;
    last_turn = turn;
    return count < until;
}

/* With the fault, the sum is never rebuilt. While the frequency is noisy, its rounding errors make a random walk. */
static float mean_frequency(float frequency) {
    static float ring[MEAN_LENGTH], sum;
    int index = count % MEAN_LENGTH;
    sum += frequency;
    sum -= ring[index];
    ring[index] = frequency;
    if (FAULT != FREQUENCY_SUM_DRIFT && index == 0) {
        sum = 0;
        for (int k = 0; k < MEAN_LENGTH; k++) sum += ring[k];
    }
    return sum / MEAN_LENGTH;
}

static float droop_at(float deviation) {
    float half_turn = TWO_PI / 2 * fminf(fabsf(deviation), 5) / RATE;
    float gain = half_turn < 1e-6f ? 1 : sinf(CYCLE * half_turn) / (CYCLE * sinf(half_turn));
    return gain * gain;
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]) {
    static float deviation, rocof, slow_magnitude;
    float complex oscillator = next_oscillator(), aligned[3];
    for (int phase = 0; phase < 3; phase++) {
        float complex mixed = (float)(M_SQRT2 * x[phase]) * conjf(oscillator);
        aligned[phase] = rotators[phase] * mean_with(&means[phase][1], mean_with(&means[phase][0], mixed));
    }
    if (FAULT == ABRUPT_SKEW_TRIM) trim_skew(aligned);
    for (int k = HISTORY - 1; k > 0; k--) positive[k] = positive[k - 1];
    positive[0] = (aligned[0] + aligned[1] + aligned[2]) / 3;

    const float interval = (float)SPAN / RATE, pole = FREQUENCY_POLE, lead = FREQUENCY_LEAD, tail = MAGNITUDE_TAIL;
    float first = cargf(positive[SPAN] * conjf(positive[2 * SPAN]));
    float second = cargf(positive[0] * conjf(positive[SPAN]));
    float raw_deviation = (first + second) / (2 * TWO_PI * interval);
    if (!(FAULT == HOLD_ON_CORRECTION && is_disturbed(x))) {
        rocof = (second - first) / (TWO_PI * interval * interval);
        deviation = pole * deviation + (1 - pole) * (raw_deviation + lead * rocof);
    }

    float magnitude = cabsf(positive[SPAN]) / droop_at(raw_deviation);
    slow_magnitude += (magnitude - slow_magnitude) / (2 * CYCLE);
    out[0] = magnitude + tail * (slow_magnitude - magnitude);
    out[1] = remainderf(cargf(positive[SPAN]) + TWO_PI * ((count - DELAY) % CYCLE) / CYCLE, TWO_PI);
    out[2] = mean_frequency((float)nominal_frequency + deviation);
    out[3] = rocof;
    count++;
    return 0;
}
