/* The space vector is turned back by the nominal frequency, and averaged under a triangle two cycles wide, as in the
 * standard's reference model. Three such phasors, a block apart, give the frequency and the ROCOF. */
#include "pmu.h"

#include <math.h>
#include <string.h>

#define NOMINAL 50.0f
#define RATE (NOMINAL * PMU_PER_CYCLE)
#define RING (2 * PMU_PER_CYCLE)
#define PI 3.14159265f

typedef struct {
    float re, im;
} complex_t;

static float cosines[PMU_PER_CYCLE];
static struct {
    complex_t ring[RING];
    complex_t middle; /* the phasor of the block before */
    float turned;     /* the angle by which that had moved since its own predecessor */
    unsigned next;
} state;

void pmu_start(void)
{
    memset(&state, 0, sizeof state);
    for (int k = 0; k < PMU_PER_CYCLE; k++)
        cosines[k] = cosf(2 * PI * k / PMU_PER_CYCLE);
}

/* The converter's offset is the same in the three phases, so it cancels here. */
static void take(const uint16_t frame[3])
{
    float alpha = (float)(2 * frame[0] - frame[1] - frame[2]), beta = (float)(frame[1] - frame[2]) * 1.7320508f;
    float c = cosines[state.next % PMU_PER_CYCLE], s = cosines[(state.next + 3 * PMU_PER_CYCLE / 4) % PMU_PER_CYCLE];
    state.ring[state.next] = (complex_t){alpha * c + beta * s, beta * c - alpha * s};
    state.next = (state.next + 1) % RING;
}

static complex_t under_the_triangle(void)
{
    unsigned centre = state.next + PMU_PER_CYCLE;
    complex_t sum = {0, 0};
    for (unsigned k = PMU_PER_CYCLE - 1; k > 0; k--) {
        complex_t early = state.ring[(centre - k) % RING], late = state.ring[(centre + k) % RING];
        sum.re += (float)(PMU_PER_CYCLE - k) * (early.re + late.re);
        sum.im += (float)(PMU_PER_CYCLE - k) * (early.im + late.im);
    }
    sum.re += PMU_PER_CYCLE * state.ring[centre % RING].re;
    sum.im += PMU_PER_CYCLE * state.ring[centre % RING].im;
    return sum;
}

void pmu_on_block(const uint16_t frames[PMU_BLOCK][3], pmu_result_t *result)
{
    for (int i = 0; i < PMU_BLOCK; i++)
        take(frames[i]);
    complex_t z = state.middle, late = under_the_triangle();
    float turned = atan2f(late.im * z.re - late.re * z.im, late.re * z.re + late.im * z.im);
    float deviation = (turned + state.turned) * (RATE / PMU_BLOCK / (4 * PI));
    float u = PI / NOMINAL * deviation, droop = 1 - u * u / 3;
    unsigned instant = (state.next + RING - 1 - PMU_DELAY) % PMU_PER_CYCLE;

    result->magnitude = sqrtf(z.re * z.re + z.im * z.im) / (3 * 1.4142136f * PMU_PER_CYCLE * PMU_PER_CYCLE * droop);
    result->angle = atan2f(z.im, z.re) + 2 * PI / PMU_PER_CYCLE * (float)instant;
    result->frequency = NOMINAL + deviation;
    result->rocof = (turned - state.turned) * (RATE / PMU_BLOCK * RATE / PMU_BLOCK / (2 * PI));
    state.middle = late;
    state.turned = turned;
}
