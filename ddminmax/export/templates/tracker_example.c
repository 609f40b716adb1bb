/* Replay a few steps of a change of set point, and check them against Python's answers.
 * It is empty unless RIG_EXAMPLE is defined, as some tools build every source that they find. */

#include "../rig.h"

#ifdef RIG_EXAMPLE

#include <math.h>
#include <stdio.h>

enum { STEPS = @steps@ };

static const rig_real REFERENCE[RIG_OUTPUTS] = @reference@;
static const rig_real FIRST_INPUT[RIG_INPUTS] = @first@;
static const rig_real OUTPUTS[STEPS][RIG_OUTPUTS] = @outputs@;

/* Python's answers, and how far from them another rounding may lead. */
static const double INPUTS[STEPS][RIG_INPUTS] = @inputs@;
static const double INPUT_SLACKS[RIG_INPUTS] = @slacks@;

int main(void)
{
    static rig_workspace w;
    int failures = 0;
    rig_init(&w);@setup@
    rig_reset(&w, OUTPUTS[0], FIRST_INPUT);
    for (int t = 0; t < STEPS; t++) {
        rig_real u[RIG_INPUTS];
        int status = 0, agrees = 1;
        for (int row = 0; row < RIG_STRIDE; row++) {  /* it holds the input in between */
            status = rig_track(&w, OUTPUTS[t], REFERENCE, u);
        }
        printf("step %2d: status %d, u", t, status);
        for (int i = 0; i < RIG_INPUTS; i++) {
            agrees = agrees && fabs((double)u[i] - INPUTS[t][i]) <= INPUT_SLACKS[i];
            printf(" %.7g", (double)u[i]);
        }
        puts(agrees ? "" : "  DIFFERS");
        failures += !agrees;
    }
    printf("%d of %d steps agree with Python\n", STEPS - failures, STEPS);
    return failures != 0;
}

#endif
