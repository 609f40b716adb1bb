/* On the host: replay states through an export named rig, and time each step. */

#define _POSIX_C_SOURCE 199309L
#include <time.h>

#include "rig.h"

static double now(void)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    return (double)clock.tv_sec + 1e-9 * (double)clock.tv_nsec;
}

/* Write the seconds, the status and gamma of each step to figures. */
void replay(long count, const double (*states)[RIG_STATES], double (*figures)[3])
{
    static rig_workspace w;
    rig_init(&w);
    for (long t = 0; t < count; t++) {
        double u[RIG_INPUTS], started = now();
        figures[t][1] = rig_step(&w, states[t], u);
        figures[t][0] = now() - started;
        figures[t][2] = rig_gamma(&w);
    }
}
