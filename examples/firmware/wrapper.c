/* Gives the runner's samples to pmu.c as the DMA would. It is no part of the firmware, or of its cost. */
#include "pmu.h"

void estimate_reset(void) { pmu_start(); }

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4])
{
    uint16_t frames[PMU_BLOCK][3];
    pmu_result_t result;
    if (n != PMU_BLOCK)
        return 1;
    for (int i = 0; i < PMU_BLOCK; i++)
        for (int k = 0; k < 3; k++)
            frames[i][k] = (uint16_t)x[3 * i + k];
    pmu_on_block(frames, &result);
    out[0] = result.magnitude;
    out[1] = result.angle;
    out[2] = result.frequency;
    out[3] = result.rocof;
    return 0;
}
