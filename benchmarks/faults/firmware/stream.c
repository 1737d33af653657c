/* A three-phase estimator that takes one sample at a time, at 16 samples per cycle. Its output lags by 19 samples.
 *
 * It demodulates the space vector, takes two running means of one cycle, and differences the unwrapped angle over 4
 * samples. The macro FAULT plants one fault.
 */
#include <complex.h>
#include <math.h>
#include <string.h>

enum { NONE, COUNTER_16_BITS, COUNTER_20_BITS, FLOAT_TIME, FLOAT_UNWRAPPED_ANGLE, TURN_COUNTER_FLOOR,
       OSCILLATOR_DRIFT, JUMP_DETECTOR_WRAP, GAIN_LOOP_RESONANCE };

#ifndef FAULT
#define FAULT NONE
#endif
#ifndef ROCOF_GAIN
#define ROCOF_GAIN 1
#endif
#ifndef FREQUENCY_POLE /* the poles of the outputs' first-order smoothing */
#define FREQUENCY_POLE 0
#endif
#ifndef ROCOF_POLE
#define ROCOF_POLE 0
#endif

enum { CYCLE = 16, RING = 20, DELAY = 19 };

typedef struct {
    double complex ring[RING], sum;
} running_mean;

static running_mean means[2];
static double complex oscillator = 1, last_input, phasors[9];
static double angles[9], last_angle, deviation, rocof;
static long count, turns;

static double complex mean_with(running_mean *mean, double complex value) {
    /* The ring's index comes from a counter that wraps, and the ring's length is no power of two. */
    long mask = FAULT == COUNTER_16_BITS ? 0xFFFF : FAULT == COUNTER_20_BITS ? 0xFFFFF : -1;
    long index = (count & mask) % RING;
    mean->sum += value - mean->ring[(index + RING - CYCLE) % RING];
    mean->ring[index] = value;
    return mean->sum / CYCLE;
}

static void advance_oscillator(double sampling_rate, double nominal_frequency) {
    if (FAULT == OSCILLATOR_DRIFT) /* A rotation with six decimals, which is never normalized. */
        oscillator *= 0.923880 + 0.382683 * I;
    else if (FAULT == FLOAT_TIME) /* The time since start-up is held in single precision. */
        oscillator = cexp(2 * M_PI * I * nominal_frequency * (float)(count / sampling_rate));
    else
        oscillator = cexp(2 * M_PI * I * (count % CYCLE) / CYCLE);
}

static double unwrapped(double angle) {
    if (angle - last_angle < -M_PI) turns++;
    /* The count of lost turns stops at its lower bound, which only a low frequency reaches. */
    if (angle - last_angle > M_PI && !(FAULT == TURN_COUNTER_FLOOR && turns == -512)) turns--;
    last_angle = angle;
    angle += 2 * M_PI * turns;
    return FAULT == FLOAT_UNWRAPPED_ANGLE ? (float)angle : angle; /* It grows without bound off nominal. */
}

/* The ringing of a lightly damped gain control loop: a resonance at 1.2 Hz that is 0.1 Hz wide. */
static double ringing(double magnitude, double interval) {
    static double level, slope;
    const double centre = 2 * M_PI * 1.2, width = 2 * M_PI * 0.1;
    if (count < 3 * CYCLE) level = magnitude;
    slope += interval * (centre * centre * (magnitude - level) - width * slope);
    level += interval * slope;
    return 0.4 * width * slope / (centre * centre);
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]) {
    advance_oscillator(sampling_rate, nominal_frequency);
    double complex input = M_SQRT2 / 3 * (x[0] - (x[1] + x[2]) / 2 + I * sqrt(0.75) * (x[1] - x[2])) * conj(oscillator);

    /* A large jump of the angle clears the filters. A small step across pi is mistaken for one. */
    if (FAULT == JUMP_DETECTOR_WRAP) {
        double jump = fabs(carg(input) - carg(last_input));
        if (jump > 1 && jump < 2 * M_PI - 0.1) memset(means, 0, sizeof means);
        last_input = input;
    }

    memmove(phasors + 1, phasors, 8 * sizeof *phasors);
    memmove(angles + 1, angles, 8 * sizeof *angles);
    phasors[0] = mean_with(&means[1], mean_with(&means[0], input));
    angles[0] = unwrapped(carg(phasors[0]));

    double interval = 4 / sampling_rate, raw_deviation = (angles[0] - angles[8]) / (4 * M_PI * interval);
    double raw_rocof = (angles[0] - 2 * angles[4] + angles[8]) / (2 * M_PI * interval * interval);
    deviation = FREQUENCY_POLE * deviation + (1 - FREQUENCY_POLE) * raw_deviation;
    rocof = ROCOF_POLE * rocof + (1 - ROCOF_POLE) * raw_rocof;

    double turn = M_PI * fmin(fabs(raw_deviation), 5) / sampling_rate;
    double droop = turn == 0 ? 1 : sin(CYCLE * turn) / (CYCLE * sin(turn));
    out[0] = cabs(phasors[4]) / (droop * droop);
    if (FAULT == GAIN_LOOP_RESONANCE) out[0] += ringing(out[0], 1 / sampling_rate);
    out[1] = remainder(carg(phasors[4] * oscillator) - 2 * M_PI * DELAY / CYCLE, 2 * M_PI);
    out[2] = nominal_frequency + deviation;
    out[3] = ROCOF_GAIN * rocof;
    count++;
    return 0;
}
