/* A three-phase estimator that is called for each sample: it demodulates, and filters with a triangle of two cycles.
 *
 * FAULT chooses the part that is in single precision:
 *   FLOAT_SLIDING_DFT   The triangle is two sliding DFTs in a row. Their rounded poles miss the zeros of their combs,
 *                       so a signal just beside the nominal frequency makes them resonate.
 *   FLOAT_OSCILLATOR    The oscillator's angle is accumulated, and its rounding makes it run a little off.
 */
#include <complex.h>
#include <math.h>

#define FLOAT_SLIDING_DFT 1
#define FLOAT_OSCILLATOR 2
#ifndef FAULT
#define FAULT 0
#endif

#define N CYCLE /* samples in a cycle */
#define HOP 2   /* samples between the phasors that give frequency and ROCOF */

#if FAULT == FLOAT_SLIDING_DFT
typedef float complex sum;
#else
typedef double complex sum;
#endif

static sum first_ring[N], second_ring[N], first, second;
static double complex latest[2 * HOP + 1];
static float oscillator;
static int slot;

/* The angle by which the oscillator has run off the nominal frequency. */
static double oscillator_error(void)
{
    double error = FAULT == FLOAT_OSCILLATOR ? oscillator - 2 * M_PI * slot / N : 0;
    oscillator += (float)(2 * M_PI / N);
    if (oscillator >= (float)M_PI)
        oscillator -= (float)(2 * M_PI);
    return error;
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double *out)
{
    const sum turn = cexp(2 * M_PI * I / N);
    const sum vector = ((2 * x[0] - x[1] - x[2]) / sqrt(18) + I * (x[1] - x[2]) / sqrt(6)) * cexp(-I * oscillator_error());
    first = turn * first + (vector - first_ring[slot]);
    second = turn * second + (first - second_ring[slot]);
    first_ring[slot] = vector;
    second_ring[slot] = first;
    slot = (slot + 1) % N;
    for (int k = 2 * HOP; k > 0; k--)
        latest[k] = latest[k - 1];
    latest[0] = second * turn / (N * N);

    const double complex nominal_turn = cexp(2 * M_PI * I * HOP / N);
    const double late = carg(latest[0] / latest[HOP] / nominal_turn);
    const double early = carg(latest[HOP] / latest[2 * HOP] / nominal_turn);
    const double hop = HOP / sampling_rate, deviation = (late + early) / (4 * M_PI * hop);
    out[0] = cabs(latest[HOP]) * (1 + pow(M_PI * deviation / nominal_frequency, 2) / 3);
    out[1] = carg(latest[HOP]);
    out[2] = nominal_frequency + deviation;
    out[3] = (late - early) / (2 * M_PI * hop * hop);
    return 0;
}
