/* A control step: one call of the kernels, and what is made of their verdict. */

#include "rig.h"

#include <math.h>
#include <string.h>

/* The status for each verdict, and the places in the answer. */
@codes@

@constants@

@limits@

void rig_init(rig_workspace *w)
{
    rig_load(w);
@start@
    memcpy(w->input_, FALLBACK_INPUT, sizeof w->input_);
    w->gamma_ = INFINITY;
}

@home@

int rig_step(rig_workspace *w, const rig_real *x, rig_real *u)
{
    settle_in(w);
    memcpy(w->@given@.given_, x, RIG_STATES * sizeof *x);
    long verdict = @kernel@(&w->@root@);
    int status = (w->@holds@.holds_ ? ANSWERED : UNANSWERED)[verdict];
    const rig_real *answer = w->@answer@.answer_;
    if (status >= 0) {
        memcpy(w->input_, answer + RIG_ANSWER_INPUT, sizeof w->input_);
        w->gamma_ = answer[RIG_ANSWER_GAMMA];
    } else {
        hold(w, @gain@, x);
    }
    memcpy(u, w->input_, sizeof w->input_);
    return status;
}

rig_real rig_gamma(const rig_workspace *w)
{
    return w->gamma_;
}

@budget@
