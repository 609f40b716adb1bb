/* Replay a few steps of a closed loop, and check them against Python's answers.
 * It is empty unless RIG_EXAMPLE is defined, as some tools build every source that they find. */

#include "../rig.h"

#ifdef RIG_EXAMPLE

#include <math.h>
#include <stdio.h>

enum { STEPS = {{ measured|length }}, ANSWERS = RIG_INPUTS{{ " + 1" if not is_tracker }} };

static const rig_real MEASURED[STEPS][{{ measured[0]|length }}] = {{ measured|array }};

/* Python's inputs{{ " and gamma" if not is_tracker }}, and how far from them another rounding may lead. */
static const double EXPECTED[STEPS][ANSWERS] = {{ expected|array }};
static const double TOLERANCES[STEPS][ANSWERS] = {{ tolerances|array }};
{% for word, values in constants.items() %}
static const rig_real {{ word }}[] = {{ values|array }};
{% endfor %}

int main(void)
{
    static rig_workspace w;
    int failures = 0;
    rig_init(&w);
{% if has_budget %}
    rig_set_max_iterations(&w, 0);  /* Python's answers had no budget */
{% endif %}
{% if "DISTURBANCES" in constants %}
    rig_set_disturbances(&w, DISTURBANCES);
{% endif %}
{% if is_tracker %}
    rig_reset(&w, MEASURED[0], FIRST_INPUT);
{% endif %}
    for (int t = 0; t < STEPS; t++) {
        rig_real answer[ANSWERS];
        int status = 0, agrees = 1;
{% if is_tracker %}
        for (int row = 0; row < RIG_STRIDE; row++) {  /* it solves at the first row alone */
            status = rig_track(&w, MEASURED[t], REFERENCE, answer);
        }
{% else %}
        status = rig_step(&w, MEASURED[t], answer);
        answer[RIG_INPUTS] = rig_gamma(&w);  /* which is infinite unless the step is certified */
{% endif %}
        printf("step %2d: status %d, u{{ " and gamma" if not is_tracker }}", t, status);
        for (int i = 0; i < ANSWERS; i++) {
            agrees = agrees && fabs((double)answer[i] - EXPECTED[t][i]) <= TOLERANCES[t][i];
            printf(" %.7g", (double)answer[i]);
        }
        puts(agrees ? "" : "  DIFFERS");
        failures += !agrees;
    }
    printf("%d of %d steps agree with Python\n", STEPS - failures, STEPS);
    return failures != 0;
}

#endif
