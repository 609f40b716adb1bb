/* A controller's interface. A step is one call of the kernels, which return a verdict. */

#include "rig.h"

#include <math.h>
#include <string.h>

/* The status for each verdict, with a certified answer and without one. */
static const signed char ANSWERED[] = {{ answered|by_verdict }};
static const signed char UNANSWERED[] = {{ unanswered|by_verdict }};

/* Where the kernels' answer holds gamma and u. */
enum { ANSWER_GAMMA = {{ layout.ANSWER_GAMMA }}, ANSWER_INPUT = {{ layout.ANSWER_HEAD }} };

{% include "controller.c" %}

{% include "library.c" %}

int rig_step(rig_workspace *w, const rig_real *x, rig_real *u)
{
    prepare(w);
    memcpy(ROOT.{{ fields.given }}, x, RIG_STATES * sizeof *x);
    long verdict = rig_solve(ROOT);
    int status = (ROOT.{{ fields.certified }} ? ANSWERED : UNANSWERED)[verdict];
    const rig_real *answer = ROOT.{{ fields.answer }};
    if (status >= 0) {
        memcpy(w->input_, answer + ANSWER_INPUT, sizeof w->input_);
        w->gamma_ = answer[ANSWER_GAMMA];
    } else {
{% if gain is defined %}
        static const rig_real GAIN[] = {{ gain|array }};
        fall_back(w, GAIN, x);
{% else %}
        /* After u, the answer still holds the last certified gain, or that of the set point. */
        fall_back(w, answer + ANSWER_INPUT + RIG_INPUTS, x);
{% endif %}
    }
    memcpy(u, w->input_, sizeof w->input_);
    return status;
}
