/* A three-phase PLL behind a dual second-order generalised integrator (DSOGI), after Rodriguez et al., "New
 * positive-sequence voltage detector for grid synchronization of power converters under faulty grid conditions",
 * IEEE PESC 2006. It is written as firmware is: a step per sample, on converter codes, in integers.
 * Only the set-up and the wrapper at the end use floating point.
 *
 * Signals are codes with 12 fraction bits, coefficients have 30, and a whole turn is 2^32. */
#include <math.h>
#include <stdint.h>

#ifndef LOOP_HZ
#define LOOP_HZ 6.0 /* the loop's natural frequency */
#endif

#define PI 3.14159265358979323846
#define TURN 4294967296.0
#define SIGNAL_ONE 4096
#define Q30(value) ((int64_t)((value) * 1073741824.0 + 0.5))
#define CORDIC_STEPS 28
#define CORDIC_GAIN 1.6467602581210654

typedef struct {
    int32_t input, direct, quadrature;
} sogi_t;

typedef struct {
    sogi_t alpha, beta;
    int32_t arctangent[CORDIC_STEPS];
    int64_t proportional_gain, integral_gain, smoothing;
    int64_t nominal; /* angle per sample */
    int64_t offset;  /* from nominal, with 16 more fraction bits: the loop's integrator */
    int64_t slope;   /* of offset per sample, smoothed */
    uint32_t angle;
    int32_t magnitude; /* times CORDIC_GAIN */
} pll_t;

static int64_t multiply(int64_t value, int64_t coefficient) { return (value * coefficient + (1 << 29)) >> 30; }

/* Both integrators by the trapezoidal rule, with gain sqrt(2). t is tan(w T / 2), which makes it exact at w. */
static void sogi_step(sogi_t *s, int32_t input, int64_t t)
{
    int64_t kt = multiply(Q30(1.4142135623730951), t), damping = kt + multiply(t, t);
    int64_t sum = kt * ((int64_t)input + s->input) - 2 * t * s->quadrature + (Q30(1) - damping) * s->direct;
    int32_t direct = (int32_t)(sum / (Q30(1) + damping));
    s->quadrature += (int32_t)multiply((int64_t)direct + s->direct, t);
    s->direct = direct;
    s->input = input;
}

/* The angle of (x, y), by CORDIC. Its length is left in s->magnitude. */
static uint32_t to_polar(pll_t *s, int32_t x, int32_t y)
{
    uint32_t angle = 0;
    if (x < 0)
        x = -x, y = -y, angle = 0x80000000u;
    for (int i = 0; i < CORDIC_STEPS; i++) {
        int32_t sign = y < 0 ? -1 : 1, turned = x + sign * (y >> i);
        y -= sign * (x >> i);
        x = turned;
        angle += (uint32_t)(sign * s->arctangent[i]);
    }
    s->magnitude = x;
    return angle;
}

static void pll_init(pll_t *s, double sampling_rate, double nominal_frequency)
{
    double w = 2 * PI * LOOP_HZ / sampling_rate;
    for (int i = 0; i < CORDIC_STEPS; i++)
        s->arctangent[i] = (int32_t)lround(atan(ldexp(1, -i)) / (2 * PI) * TURN);
    s->proportional_gain = Q30(2 * w); /* critically damped */
    s->integral_gain = Q30(w * w);
    s->smoothing = Q30(w);
    s->nominal = llround(nominal_frequency / sampling_rate * TURN);
}

static void pll_step(pll_t *s, int16_t va, int16_t vb, int16_t vc)
{
    int64_t advance = s->nominal + (s->offset >> 16);
    int64_t half = multiply(advance, Q30(PI / 4)), square = multiply(half, half);
    int64_t t = half + multiply(multiply(half, square), Q30(1.0 / 3) + multiply(square, Q30(2.0 / 15)));

    /* Clarke's transform, then the positive sequence from each axis and its quadrature. */
    sogi_step(&s->alpha, (int32_t)multiply((int64_t)(2 * va - vb - vc) * SIGNAL_ONE, Q30(1.0 / 3)), t);
    sogi_step(&s->beta, (int32_t)multiply((int64_t)(vb - vc) * SIGNAL_ONE, Q30(0.5773502691896258)), t);
    int32_t x = (s->alpha.direct - s->beta.quadrature) / 2, y = (s->alpha.quadrature + s->beta.direct) / 2;

    s->angle += (uint32_t)advance;
    int32_t error = (int32_t)(to_polar(s, x, y) - s->angle);
    int64_t change = (error * s->integral_gain) >> 14, limit = (s->nominal / 4) << 16;
    s->angle += (uint32_t)multiply(error, s->proportional_gain);
    s->offset += change;
    s->offset = s->offset > limit ? limit : s->offset < -limit ? -limit : s->offset;
    s->slope += multiply(change - s->slope, s->smoothing);
}

/* The wrapper. x holds one sample of each phase. Static variables are zero at the start of every trial. */
int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4])
{
    static pll_t pll;
    double hertz = sampling_rate / TURN / 65536;
    (void)n;
    if (!pll.nominal)
        pll_init(&pll, sampling_rate, nominal_frequency);
    pll_step(&pll, (int16_t)x[0], (int16_t)x[1], (int16_t)x[2]);
    out[0] = pll.magnitude / CORDIC_GAIN / SIGNAL_ONE;
    out[1] = 2 * PI * pll.angle / TURN;
    out[2] = pll.offset * hertz;
    out[3] = pll.slope * hertz * sampling_rate;
    return 0;
}
