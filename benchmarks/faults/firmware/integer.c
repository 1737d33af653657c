/* A three-phase estimator in integer arithmetic that takes one sample at a time, at 32 samples per cycle. Its output
 * lags by 47 samples.
 *
 * The space vector has 16 bits, and two exact running sums of one cycle filter it. A polynomial gives its angle, of
 * which a whole turn is 2^32. The macro FAULT plants one fault.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum { NONE, CLARKE_HEADROOM, ARCTANGENT_SEAM, TRUNCATING_SMOOTHER };

#ifndef FAULT
#define FAULT NONE
#endif
#ifndef FREQUENCY_UNITS /* the frequency register's units in one hertz; it rounds down */
#define FREQUENCY_UNITS 65536
#endif

enum { CYCLE = 32, SPAN = 16, HISTORY = 2 * SPAN + 1, DELAY = 47, RATE = 1600 };
#define TURN 4294967296.0
#define Q30(value) ((int64_t)((value) * 1073741824.0))
#define INPUT_CODES (32768 / (1.25 * M_SQRT2))
/* With the fault, the space vector's range leaves too little over 1.2 p.u. for the channels' gains. */
#define VECTOR_RANGE (FAULT == CLARKE_HEADROOM ? 1.205 : 1.25)

typedef struct {
    int64_t ring[CYCLE], sum;
} running_sum;

static running_sum real_sums[2], imaginary_sums[2];
static uint32_t angles[HISTORY];
static int64_t lengths[HISTORY];
static int32_t cosine[CYCLE];
static uint64_t count;

static int64_t sum_with(running_sum *running, int64_t value) {
    running->sum += value - running->ring[count % CYCLE];
    running->ring[count % CYCLE] = value;
    return running->sum;
}

static int64_t times_q30(int64_t value, int64_t factor) { return (value * factor + (1 << 29)) >> 30; }

/* The arctangent of a ratio from 0 to 1 in Q30. With the fault its coefficients have only 14 bits, and no longer add up
 * to an eighth of a turn. So the angle jumps by 0.12 mrad between two octants. */
static uint32_t arctangent(int64_t ratio) {
    static const int64_t exact[] = {Q30(0.0208351), Q30(-0.0851330), Q30(0.1801410), Q30(-0.3302995), Q30(0.9998660)};
    static const int64_t in_q14[] = {341, -1395, 2951, -5412, 16382};
    int64_t square = times_q30(ratio, ratio), sum = 0;
    for (int k = 0; k < 5; k++)
        sum = times_q30(sum, square) + (FAULT == ARCTANGENT_SEAM ? 65536 * in_q14[k] : exact[k]);
    return times_q30(times_q30(sum, ratio), Q30(2 / M_PI));
}

static uint32_t angle_of(int64_t real, int64_t imaginary) {
    int64_t across = llabs(real), up = llabs(imaginary);
    if (across == 0 && up == 0) return 0;
    uint32_t angle = up <= across ? arctangent((up << 30) / across) : (1u << 30) - arctangent((across << 30) / up);
    if (real < 0) angle = (1u << 31) - angle;
    return imaginary < 0 ? -angle : angle;
}

/* The magnitude is smoothed in the 2^-10 p.u. that it is sent in. The shift rounds down, so a rising value stops up to
 * 3 units short, and the register's own rounding loses up to one more. */
static double smoothed(double magnitude) {
    static int32_t level;
    level += ((int32_t)(1024 * magnitude) - level) >> 2;
    return level / 1024.0;
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]) {
    if (count == 0)
        for (int k = 0; k < CYCLE; k++) cosine[k] = lround(32767 * cos(2 * M_PI * k / CYCLE));
    int32_t a = lround(x[0] * INPUT_CODES), b = lround(x[1] * INPUT_CODES), c = lround(x[2] * INPUT_CODES);
    int16_t alpha = times_q30(2 * a - b - c, Q30(1.25 / VECTOR_RANGE / 3));
    int16_t beta = times_q30(b - c, Q30(1.25 / VECTOR_RANGE / sqrt(3)));

    int64_t in_phase = cosine[count % CYCLE], quadrature = cosine[(count + 3 * CYCLE / 4) % CYCLE];
    int64_t real = sum_with(&real_sums[0], alpha * in_phase + beta * quadrature);
    int64_t imaginary = sum_with(&imaginary_sums[0], beta * in_phase - alpha * quadrature);
    real = sum_with(&real_sums[1], real) >> 12;
    imaginary = sum_with(&imaginary_sums[1], imaginary) >> 12;
    for (int k = HISTORY - 1; k > 0; k--) {
        angles[k] = angles[k - 1];
        lengths[k] = lengths[k - 1];
    }
    angles[0] = angle_of(real, imaginary);
    lengths[0] = llround(sqrt(real * real + imaginary * imaginary));

    int64_t first = (int32_t)(angles[SPAN] - angles[2 * SPAN]), second = (int32_t)(angles[0] - angles[SPAN]);
    int64_t units = (first + second) * (RATE / (2 * SPAN)) * FREQUENCY_UNITS >> 32;
    double deviation = (double)units / FREQUENCY_UNITS, interval = (double)SPAN / RATE;
    double half_turn = M_PI * fmin(fabs(deviation), 5) / RATE;
    double droop = half_turn == 0 ? 1 : sin(CYCLE * half_turn) / (CYCLE * sin(half_turn));
    double unit = VECTOR_RANGE * 4096 / (32768.0 * 32767 * CYCLE * CYCLE) / (droop * droop);
    uint32_t carrier = (uint32_t)((count - DELAY) % CYCLE) << 27;

    /* The smoother lags by 3 samples, so its input is that much newer. */
    out[0] = FAULT == TRUNCATING_SMOOTHER ? smoothed(lengths[SPAN - 3] * unit) : lengths[SPAN] * unit;
    out[1] = (int32_t)(angles[SPAN] + carrier) / TURN * 2 * M_PI;
    out[2] = nominal_frequency + deviation;
    out[3] = (second - first) / (TURN * interval * interval);
    count++;
    return 0;
}
