/* A three-phase estimator without state, for windows of 39 samples at 16 samples per cycle.
 *
 * A two-cycle triangular filter gives the positive sequence at the centre, and 4 samples to either side. The three
 * angles give frequency and ROCOF. The macro FAULT plants one fault.
 */
#include <stdlib.h>
#include <tgmath.h>

enum { NONE, GAIN_TABLE_TYPO, RANGE_SWITCH, ANGLE_RANGE_CHECK, ATAN_GUARD, NOMINAL_DEADBAND, COARSE_FREQUENCY,
       LOST_CARRY, ACCUMULATOR_OVERFLOW };

#ifndef FAULT
#define FAULT NONE
#endif
#ifndef DEVIATION_GAIN /* scales the frequency's deviation from nominal */
#define DEVIATION_GAIN 1
#endif
#ifdef SINGLE_PRECISION
typedef float real;
typedef float complex phasor;
#else
typedef double real;
typedef double complex phasor;
#endif

#define COS1 0.9238795325112867
#define COS3 0.3826834323650898
static const real COSINE[16] = {1,  COS1,  M_SQRT1_2,  COS3,  0, -COS3, -M_SQRT1_2, -COS1,
                                -1, -COS1, -M_SQRT1_2, -COS3, 0, COS3,  M_SQRT1_2,  COS1};

static phasor filtered(const double *centre) {
    phasor sum = 0;
    for (int k = -15; k <= 15; k++) {
        real a = centre[3 * k], b = centre[3 * k + 1], c = centre[3 * k + 2];
        phasor vector = a - (b + c) / 2 + I * (real)sqrt(0.75) * (b - c);
        sum += (real)(16 - abs(k)) * vector * (COSINE[k & 15] + I * COSINE[(k + 4) & 15]);
    }
    return sum * (real)(M_SQRT2 / 3 / 256);
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]) {
    const double *centre = x + 3 * (n / 2);
    phasor before = filtered(centre - 12), now = filtered(centre), after = filtered(centre + 12);
    real first = carg(-I * now * conj(before)), second = carg(-I * after * conj(now)), interval = 4 / sampling_rate;
    real deviation = (first + second) / (4 * M_PI * interval);
    real turn = M_PI * deviation / sampling_rate, droop = turn == 0 ? 1 : sin(16 * turn) / (16 * sin(turn));

    /* The real part's accumulator has too little headroom for 1.2 p.u., and wraps. */
    if (FAULT == ACCUMULATOR_OVERFLOW && creal(now) > 1.199) now -= 2 * 1.199;
    real magnitude = fabs(now) / (droop * droop), angle = carg(now);
#ifdef FIXED_GAIN /* one calibration constant in place of the correction for the filter's droop */
    magnitude = fabs(now) * (real)FIXED_GAIN;
#endif

    /* One entry is mistyped in a table of corrections that has 64 entries per hertz. */
    if (FAULT == GAIN_TABLE_TYPO && lround(64 * deviation) == -80) magnitude *= 1.018;
    /* The input range switches at 1.14 p.u., but its calibration constant only at 1.15 p.u. */
    if (FAULT == RANGE_SWITCH && magnitude > 1.14 && magnitude < 1.15) magnitude *= 0.985;
    /* Angles are sent in units of 0.0001 rad. Pi rounds to 31416, which the range check rejects. */
    if (FAULT == ANGLE_RANGE_CHECK && labs(lround(1e4 * angle)) > 31415) angle = 0;
    /* The arctangent's guard against division by zero ignores the sign of the imaginary part. */
    if (FAULT == ATAN_GUARD && fabs(creal(now)) < 1.0 / 32768) angle = M_PI / 2;
    /* A dead band keeps the display steady at nominal. */
    if (FAULT == NOMINAL_DEADBAND && fabs(deviation) < 0.008) deviation = 0;
    /* The frequency register counts in 1/80 Hz, in which all of the standard's points are exact. */
    if (FAULT == COARSE_FREQUENCY) deviation = round(80 * deviation) / 80;
    /* Whole hertz and millihertz are converted apart, and rounding up to 1000 mHz does not carry. */
    if (FAULT == LOST_CARRY) {
        real whole = floor(deviation + 1e-6);
        deviation = whole + lround(1000 * (deviation - whole)) % 1000 / 1000.0;
    }

    out[0] = magnitude;
    out[1] = angle;
    out[2] = (real)(nominal_frequency + DEVIATION_GAIN * deviation);
    out[3] = (second - first) / (2 * M_PI * interval * interval);
    return 0;
}
