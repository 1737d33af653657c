/* A three-phase estimator in integer arithmetic, for windows of 39 samples at 16 samples per cycle.
 *
 * Samples have 16 bits, a CORDIC gives magnitudes and angles, and a whole turn is 2^32. The macro FAULT plants one fault.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum { NONE, INPUT_WRAP, CORDIC_ON_THE_AXIS, ROOT_TABLE_SEGMENT, NEGATIVE_ZERO, CLIP_DETECTOR, TRUNCATED_INDEX,
       NORMALIZING_SHIFT, SECTOR_AND_BAND, ROCOF_SATURATION };

#ifndef FAULT
#define FAULT NONE
#endif
#ifndef TRIM /* a calibration constant of the magnitude */
#define TRIM 1
#endif
#ifndef ANGLE_TRIM /* and of the angle, in rad */
#define ANGLE_TRIM 0
#endif
#ifndef CLOCK_PPM /* the error of the constant that turns angles into frequency */
#define CLOCK_PPM 0
#endif

#define CODES (32768 / (FAULT == INPUT_WRAP ? 1.1999 : 1.25) / M_SQRT2)
#define TURN 4294967296.0

typedef struct {
    int64_t length;
    uint32_t angle;
} polar;

static polar cordic(int64_t x, int64_t y) {
    uint32_t angle = 0;
    /* The left half-plane is turned over first. With the fault, its test leaves out a strip along the axis. */
    if (x < 0 && !(FAULT == CORDIC_ON_THE_AXIS && llabs(y) < -x >> 14)) x = -x, y = -y, angle = 1u << 31;
    for (int k = 0; k < 28; k++) {
        int64_t dx = y >> k, dy = x >> k;
        uint32_t step = (uint32_t)llround(atan(ldexp(1, -k)) / (2 * M_PI) * TURN);
        if (y > 0) x += dx, y -= dy, angle += step;
        else x -= dx, y += dy, angle -= step;
    }
    return (polar){x, angle};
}

static polar filtered(const int16_t *centre) {
    static int32_t cosine[48];
    if (!cosine[0])
        for (int k = 0; k < 48; k++) cosine[k] = lround(16384 * cos(2 * M_PI * k / 48));
    int64_t real = 0, imaginary = 0;
    for (int k = -15; k <= 15; k++)
        for (int phase = 0; phase < 3; phase++) {
            int index = (96 + 16 * phase - 3 * k) % 48, weighted = (16 - abs(k)) * centre[3 * k + phase];
            real += (int64_t)weighted * cosine[index];
            imaginary += (int64_t)weighted * cosine[(index + 36) % 48];
        }
    return cordic(real, imaginary);
}

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]) {
    int16_t codes[3 * 39];
    int peak = 0;
    for (int k = 0; k < 3 * 39; k++) {
        codes[k] = (int16_t)lround(x[k] * CODES);
        if (abs(codes[k]) > peak) peak = abs(codes[k]);
    }
    polar before = filtered(codes + 45), now = filtered(codes + 57), after = filtered(codes + 69);
    int32_t first = now.angle - before.angle - (1u << 30), second = after.angle - now.angle - (1u << 30);
    double interval = 4 / sampling_rate, deviation = ((double)first + second) / (2 * TURN * interval);
    double rocof = ((double)second - first) / (TURN * interval * interval);
    double magnitude = now.length / 1.6467602581 * M_SQRT2 / (3 * 256 * 16384 * CODES);
    double angle = (int32_t)now.angle / TURN * 2 * M_PI;

    /* A crest factor over a threshold is taken for clipping, and "corrected". A harmonic in phase reaches it. */
    if (FAULT == CLIP_DETECTOR && fabs(rocof) < 0.05 && peak > 1.0099 * M_SQRT2 * CODES * magnitude &&
        peak < 1.0102 * M_SQRT2 * CODES * magnitude && fabs(deviation) < 0.001 && fabs(magnitude - 1) < 0.0002)
        magnitude *= 1.02;
    /* One of 256 segments of the square root's table holds its neighbour's neighbour. */
    if (FAULT == ROOT_TABLE_SEGMENT && (int)(128 * magnitude * magnitude) == 89) magnitude *= 1.0112;
    /* Block floating point shifts by one too many where rounding carries the mantissa up to a power of two. */
    if (FAULT == NORMALIZING_SHIFT && magnitude < 0.8839 && magnitude > 0.8839 - 0.0002) magnitude /= 2;
    /* A table of corrections by frequency and by sector of the angle has one empty cell. */
    if (FAULT == SECTOR_AND_BAND && floor(16 * deviation) == -11 && now.angle >> 26 == 37) magnitude = 0;
    /* The frequency is sent as sign and magnitude, and a negative zero is read as the most negative number. */
    if (FAULT == NEGATIVE_ZERO && deviation < -0.0002 && deviation > -0.0005) deviation = -32.768;
    /* A cast rounds a table's index towards zero, so the first segment below nominal is extrapolated. */
    if (FAULT == TRUNCATED_INDEX && deviation < 0 && deviation > -1.0 / 32) deviation *= 0.8;
    /* ROCOF wraps in a register that the fastest phase modulation just overflows. */
    if (FAULT == ROCOF_SATURATION) rocof = remainder(rocof, 2 * 2.49);

    double turn = M_PI * fmin(fabs(deviation), 5) / sampling_rate;
    double droop = turn == 0 ? 1 : sin(16 * turn) / (16 * sin(turn));
    out[0] = TRIM * magnitude / (droop * droop);
    out[1] = angle + ANGLE_TRIM;
    out[2] = (nominal_frequency + deviation) * (1 + 1e-6 * CLOCK_PPM);
    out[3] = rocof;
    return 0;
}
