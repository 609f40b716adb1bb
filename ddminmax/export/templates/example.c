/* Replay a few steps of a closed loop, and check them against Python's answers.
 * It is empty unless RIG_EXAMPLE is defined, as some tools build every source that they find. */

#include "../rig.h"

#ifdef RIG_EXAMPLE

#include <math.h>
#include <stdio.h>

enum { STEPS = @steps@ };

static const rig_real MEASURED[STEPS][@signals@] = @measured@;

/* Python's answers, and how far from them another rounding may lead. */
static const double INPUTS[STEPS][RIG_INPUTS] = @inputs@;
static const double TOLERANCES[STEPS][RIG_INPUTS] = @tolerances@;

@constants@

int main(void)
{
    static rig_workspace w;
    int failures = 0;
    rig_init(&w);@setup@
    for (int t = 0; t < STEPS; t++) {
        rig_real u[RIG_INPUTS];
        int status = 0, agrees = 1;
        printf("step %2d:", t);
        @step@
        printf(" status %d, u", status);
        for (int i = 0; i < RIG_INPUTS; i++) {
            agrees = agrees && fabs((double)u[i] - INPUTS[t][i]) <= TOLERANCES[t][i];
            printf(" %.7g", (double)u[i]);
        }
        puts(agrees ? "" : "  DIFFERS");
        failures += !agrees;
    }
    printf("%d of %d steps agree with Python\n", STEPS - failures, STEPS);
    return failures != 0;
}

#endif
