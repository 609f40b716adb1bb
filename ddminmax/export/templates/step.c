/* A control step: one call of the kernels, and what is made of their verdict. */

#include "rig.h"

#include <math.h>
#include <string.h>

/* The status for each verdict of the kernels, with a certified answer and without one. */
@statuses@

enum { ANSWER_GAMMA = @gamma@, ANSWER_INPUT = @input@ };  /* places in the answer */

@constants@

@fallback@

void rig_init(rig_workspace *w)
{
    rig_load(w);
@start@
    forget_answer(w);
}

@library@

int rig_step(rig_workspace *w, const rig_real *x, rig_real *u)
{
    prepare(w);
    memcpy(ROOT.@given@, x, RIG_STATES * sizeof *x);
    long verdict = rig_solve(ROOT);
    int status = (ROOT.@holds@ ? ANSWERED : UNANSWERED)[verdict];
    const rig_real *answer = ROOT.@answer@;
    if (status >= 0) {
        memcpy(w->input_, answer + ANSWER_INPUT, sizeof w->input_);
        w->gamma_ = answer[ANSWER_GAMMA];
    } else {
        hold(w, @gain@, x);
    }
    memcpy(u, w->input_, sizeof w->input_);
    return status;
}
