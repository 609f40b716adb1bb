/* A control step: one call of the solver, and what is made of its verdict. */

#include "rig.h"

#include <math.h>
#include <string.h>

/* The status for each of the solver's verdicts, and the places in its answer. */
@codes@

@limits@

void rig_init(rig_workspace *w)
{
    rig_load(w);
    memcpy(w->input_, FALLBACK_INPUT, sizeof w->input_);
    w->gamma_ = INFINITY;
}

@home@

int rig_step(rig_workspace *w, const rig_real *x, rig_real *u)
{
    settle_in(w);
    rig_Step *step = &w->@step@;
    memcpy(step->state_->given_, x, RIG_STATES * sizeof *x);
    long verdict = rig_control(&w->@solver@);
    int status = (step->best_->holds_ ? ANSWERED : UNANSWERED)[verdict];
    if (status >= 0) {
        memcpy(w->input_, step->answer_ + RIG_ANSWER_INPUT, sizeof w->input_);
        w->gamma_ = step->answer_[RIG_ANSWER_GAMMA];
    } else {
        /* The answer is still the last certified one; at first, the one at the set point. */
        hold(w, step->answer_ + RIG_ANSWER_INPUT + RIG_INPUTS, x);
    }
    memcpy(u, w->input_, sizeof w->input_);
    return status;
}

rig_real rig_gamma(const rig_workspace *w)
{
    return w->gamma_;
}

@budget@
