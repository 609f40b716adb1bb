/* Replay a few steps of a closed loop, and check them against Python's answers.
 * It is empty unless RIG_EXAMPLE is defined, as some tools build every source that they find. */

#include "../rig.h"

#ifdef RIG_EXAMPLE

#include <math.h>
#include <stdio.h>

enum { STEPS = @steps@ };

static const rig_real STATES[STEPS][RIG_STATES] = @states@;

/* Python's answers, and how far from them another rounding may lead. */
static const double GAMMAS[STEPS] = @gammas@;
static const double GAMMA_SLACK = @tol@;  /* as a share */
static const double INPUTS[STEPS][RIG_INPUTS] = @inputs@;
static const double INPUT_SLACKS[STEPS][RIG_INPUTS] = @slacks@;

int main(void)
{
    static rig_workspace w;
    int failures = 0;
    rig_init(&w);@setup@
    for (int t = 0; t < STEPS; t++) {
        rig_real u[RIG_INPUTS];
        int status = rig_step(&w, STATES[t], u);
        double gamma = rig_gamma(&w);
        int agrees = status >= 0 && fabs(gamma - GAMMAS[t]) <= GAMMA_SLACK * GAMMAS[t];
        printf("step %2d: status %d, gamma %.7g, u", t, status, gamma);
        for (int i = 0; i < RIG_INPUTS; i++) {
            agrees = agrees && fabs((double)u[i] - INPUTS[t][i]) <= INPUT_SLACKS[t][i];
            printf(" %.7g", (double)u[i]);
        }
        puts(agrees ? "" : "  DIFFERS");
        failures += !agrees;
    }
    printf("%d of %d steps agree with Python\n", STEPS - failures, STEPS);
    return failures != 0;
}

#endif
