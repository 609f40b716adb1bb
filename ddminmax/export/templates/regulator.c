/* A control step: free moves around a fixed gain, and what is made of their verdict. */

#include "rig.h"

#include <math.h>
#include <string.h>

/* The status for each of the kernels' verdicts, and the places in their answer. */
@codes@

static const rig_real GAIN[] = @gain@;

@limits@

void rig_init(rig_workspace *w)
{
    rig_load(w);
    (void)rig_restart(&w->@root@);
    memcpy(w->input_, FALLBACK_INPUT, sizeof w->input_);
    w->gamma_ = INFINITY;
}

@home@

int rig_step(rig_workspace *w, const rig_real *x, rig_real *u)
{
    settle_in(w);
    rig_Regulation *loop = &w->@root@;
    memcpy(loop->given_, x, RIG_STATES * sizeof *x);
    long verdict = rig_regulate(loop);
    int status = (loop->holds_ ? ANSWERED : UNANSWERED)[verdict];
    if (status >= 0) {
        memcpy(w->input_, loop->answer_ + RIG_ANSWER_INPUT, sizeof w->input_);
        w->gamma_ = loop->answer_[RIG_ANSWER_GAMMA];
    } else {
        hold(w, GAIN, x);
    }
    memcpy(u, w->input_, sizeof w->input_);
    return status;
}

rig_real rig_gamma(const rig_workspace *w)
{
    return w->gamma_;
}

@budget@
