/* A table of certified answers. With e the state less the set point, an entry's value |factor e|^2
 * bounds the cost, and the entry is valid while that is at most its level. A step takes the valid
 * entry of least value, and u is the set point's input plus that entry's gain times e. */

#include "rig.h"

#include <math.h>
#include <string.h>

/* The factors are upper triangular, and stored by rows. */
static const rig_real FACTORS[RIG_ENTRIES][RIG_STATES * (RIG_STATES + 1) / 2] = {{ factors|array }};

static const rig_real GAINS[RIG_ENTRIES][RIG_INPUTS * RIG_STATES] = {{ gains|array }};

static const rig_real LEVELS[RIG_ENTRIES] = {{ levels|array }};

{% include "controller.c" %}

static rig_real value_of(const rig_real *factor, const rig_real *e)
{
    rig_real value = 0;
    for (int i = 0; i < RIG_STATES; i++) {
        rig_real sum = 0;
        for (int j = i; j < RIG_STATES; j++) {
            sum += *factor++ * e[j];
        }
        value += sum * sum;
    }
    return value;
}

int rig_step(rig_workspace *w, const rig_real *x, rig_real *u)
{
    rig_real e[RIG_STATES], least = INFINITY, least_excess = INFINITY;
    int status = RIG_NOT_COVERED, chosen = -1, nearest = 0;
    for (int j = 0; j < RIG_STATES; j++) {
        e[j] = x[j] - FALLBACK_STATE[j];
        status = isfinite(x[j]) ? status : RIG_BAD_STATE;
    }
    for (int k = 0; k < RIG_ENTRIES; k++) {  /* all of them, so that the time is fixed */
        rig_real value = value_of(FACTORS[k], e), excess = value / LEVELS[k];
        rig_real valid = value <= LEVELS[k] ? value : INFINITY;
        chosen = valid < least ? k : chosen;
        least = valid < least ? valid : least;
        nearest = excess < least_excess ? k : nearest;
        least_excess = excess < least_excess ? excess : least_excess;
    }
    if (chosen < 0) {
        fall_back(w, GAINS[nearest], x);
    } else {
        for (int i = 0; i < RIG_INPUTS; i++) {
            rig_real sum = 0;
            for (int j = 0; j < RIG_STATES; j++) {
                sum += GAINS[chosen][i * RIG_STATES + j] * e[j];
            }
            w->input_[i] = FALLBACK_INPUT[i] + sum;
        }
        w->gamma_ = least;
        status = RIG_SUBOPTIMAL;
    }
    memcpy(u, w->input_, sizeof w->input_);
    return status;
}
