/* A one-phase estimator in single precision and without state, for windows of 191 samples at 64 samples per cycle.
 *
 * A two-cycle triangular filter gives the phasor at the centre, and half a cycle to either side, where the image's
 * ripple nearly repeats. The three angles give frequency and ROCOF. The macro FAULT plants one fault.
 */
#include <complex.h>
#include <math.h>
#include <stdlib.h>

enum { NONE, ARCCOS_RESOLUTION };

#ifndef FAULT
#define FAULT NONE
#endif
#ifndef DEVIATION_GAIN /* scales the frequency's deviation from nominal */
#define DEVIATION_GAIN 1
#endif

enum { CYCLE = 64, SPAN = 32 };
#define TWO_PI ((float)(2 * M_PI))

static float complex filtered(const double *centre) {
    static float complex taps[2 * CYCLE];
    if (taps[CYCLE] == 0)
        for (int k = 1 - CYCLE; k < CYCLE; k++)
            taps[CYCLE + k] = M_SQRT2 * (CYCLE - abs(k)) / (CYCLE * CYCLE) * cexp(-2 * M_PI * I * k / CYCLE);
    float complex sum = 0;
    for (int k = 1 - CYCLE; k < CYCLE; k++) sum += taps[CYCLE + k] * (float)centre[k];
    return sum;
}

/* The angle between two phasors, from its cosine. Near 0, one unit in the cosine's last place is 0.35 mrad, and
 * now and then the rounding errors come to four units. */
static float angle_from_cosine(float complex from, float complex to) {
    float complex product = to * conjf(from);
    float cosine = crealf(product) / (cabsf(from) * cabsf(to));
    return copysignf(acosf(fminf(cosine, 1)), cimagf(product));
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]) {
    const double *centre = x + n / 2;
    float complex before = -filtered(centre - SPAN), now = filtered(centre), after = -filtered(centre + SPAN);
    float first = cargf(now * conjf(before)), second = cargf(after * conjf(now)), interval = SPAN / sampling_rate;
    float turn = FAULT == ARCCOS_RESOLUTION ? angle_from_cosine(before, after) : first + second;
    float deviation = turn / (2 * TWO_PI * interval);
    float half_turn = TWO_PI / 2 * fminf(fabsf(deviation), 5) / (float)sampling_rate;
    float droop = half_turn < 1e-6f ? 1 : sinf(CYCLE * half_turn) / (CYCLE * sinf(half_turn));

    out[0] = cabsf(now) / (droop * droop);
    out[1] = cargf(now);
    out[2] = (float)nominal_frequency + (float)DEVIATION_GAIN * deviation;
    out[3] = (second - first) / (TWO_PI * interval * interval);
    return 0;
}
