/* A class P synchrophasor estimator for three phases at 50 Hz and 3200 samples/s, in single precision. */
#ifndef PMU_H
#define PMU_H

#include <stdint.h>

#define PMU_PER_CYCLE 64
#define PMU_BLOCK 16 /* frames in one DMA block; a frame is the 16-bit codes of phases a, b and c */
#define PMU_DELAY 79 /* a result is for the instant this many samples before its block's last */

typedef struct {
    float magnitude; /* RMS, in codes */
    float angle;     /* of phase a's cosine at that instant, in rad */
    float frequency; /* Hz */
    float rocof;     /* Hz/s */
} pmu_result_t;

void pmu_start(void);

/* Call this from the DMA interrupt, for each block. */
void pmu_on_block(const uint16_t frames[PMU_BLOCK][3], pmu_result_t *result);

#endif
