/* A single-phase PMU for 800 samples/s and 50 Hz: a triangular DFT of two cycles, at two instants a cycle apart.
 * Macros choose how it takes its samples and gives its results. Its estimate is for the centre of the last N samples. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define N 47
#ifndef SAMPLE
#define SAMPLE(x) (x)
#endif
#ifndef MAGNITUDE
#define MAGNITUDE(m) (m)
#endif
#ifndef ANGLE
#define ANGLE(a) (a)
#endif
#ifndef FREQUENCY
#define FREQUENCY(f) (f)
#endif

static void phasor(const double *v, double *re, double *im)
{
    static double c[31], s[31];
    if (!c[15])
        for (int i = -15; i < 16; i++)
            c[i + 15] = (16 - fabs(i)) * cos(M_PI * i / 8) / 256, s[i + 15] = (16 - fabs(i)) * sin(M_PI * i / 8) / 256;
    *re = *im = 0;
    for (int i = 0; i < 31; i++) *re += sqrt(2) * c[i] * v[i], *im -= sqrt(2) * s[i] * v[i];
}

static void results(const double *v, double *out)
{
    double re[3], im[3];
    for (int k = 0; k < 3; k++) phasor(v + 8 * k, re + k, im + k);
    double slip = remainder(atan2(im[2], re[2]) - atan2(im[0], re[0]), 2 * M_PI);
    out[0] = MAGNITUDE(hypot(re[1], im[1]));
    out[1] = ANGLE(atan2(im[1], re[1]));
    out[2] = FREQUENCY(50 + 50 * slip / (2 * M_PI));
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4])
{
#ifdef BLOCK
    static double v[N];
#ifndef TAKES_ANY_N
    if (n != BLOCK) return 1;
#endif
    memmove(v, v + BLOCK, (N - BLOCK) * sizeof *v);
    for (int i = 0; i < BLOCK; i++) v[N - BLOCK + i] = SAMPLE(x[i]);
#else
    double v[N];
    if (n != N) return 1;
    for (int i = 0; i < N; i++) v[i] = SAMPLE(x[i]);
#endif
    results(v, out);
    return 0;
}
