/* A tracker's interface. Its work is done by the kernels, on the record w->tracking. */

#include "rig.h"

#include <math.h>
#include <string.h>

/* The status for each of the kernels' verdicts. */
@codes@

/* The limits on [y; u], and then the rates, are the channels. The SDP has blocks for these. */
enum { POINT = RIG_OUTPUTS + RIG_INPUTS, CHANNELS = POINT + RIG_INPUTS };
static const char CAN_BE_LIMITED[CHANNELS] = @limited@;

typedef struct { rig_real low[POINT], high[POINT], rate[RIG_INPUTS]; } limits;

static void read_limits(const rig_workspace *w, limits *to)
{
    memcpy(to->low, w->tracking.low, sizeof to->low);
    memcpy(to->high, w->tracking.high, sizeof to->high);
    memcpy(to->rate, w->tracking.rate, sizeof to->rate);
}

static void write_limits(rig_workspace *w, const limits *from)
{
    memcpy(w->tracking.low, from->low, sizeof from->low);
    memcpy(w->tracking.high, from->high, sizeof from->high);
    memcpy(w->tracking.rate, from->rate, sizeof from->rate);
    w->@step@.bound->valid = 0;  /* the proof of optimality was for the old ones */
}

static void copy_if_given(rig_real *to, const rig_real *from, int count)
{
    for (int i = 0; from && i < count; i++) {
        to[i] = from[i];
    }
}

static int all_finite(const rig_real *values, int count)
{
    while (count > 0 && isfinite(values[count - 1])) {
        count--;
    }
    return count == 0;
}

void rig_init(rig_workspace *w)
{
    rig_load(w);
}

@home@

int rig_track(rig_workspace *w, const rig_real *y, const rig_real *r, rig_real *u)
{
    settle_in(w);
    memcpy(w->tracking.given, y, RIG_OUTPUTS * sizeof *y);
    memcpy(w->tracking.given + RIG_OUTPUTS, r, RIG_OUTPUTS * sizeof *r);
    long verdict = rig_run_row(&w->tracking);
    memcpy(u, w->tracking.u, RIG_INPUTS * sizeof *u);
    return STATUS[verdict];
}

@disturbances@

int rig_reset(rig_workspace *w, const rig_real *y, const rig_real *u)
{
    settle_in(w);
    if (!all_finite(y, RIG_OUTPUTS) || !all_finite(u, RIG_INPUTS)) {
        return RIG_REFUSED;
    }
    limits kept;
    rig_real given[2 * RIG_OUTPUTS + RIG_DISTURBANCES];
    long budget = w->@settings@.max_iterations;
    read_limits(w, &kept);
    memcpy(given, w->tracking.given, sizeof given);
    memcpy(given, y, RIG_OUTPUTS * sizeof *y);
    memcpy(given + RIG_OUTPUTS, y, RIG_OUTPUTS * sizeof *y);

    rig_load(w);
    w->@settings@.max_iterations = budget;
    write_limits(w, &kept);
    memcpy(w->tracking.given, given, sizeof given);
    memcpy(w->tracking.u, u, RIG_INPUTS * sizeof *u);
    rig_take_over(&w->tracking);
    return 0;
}

int rig_set_limits(rig_workspace *w, const rig_real *u_min, const rig_real *u_max,
                   const rig_real *du_max, const rig_real *y_min, const rig_real *y_max)
{
    limits next;
    settle_in(w);
    read_limits(w, &next);
    copy_if_given(next.low, y_min, RIG_OUTPUTS);
    copy_if_given(next.high, y_max, RIG_OUTPUTS);
    copy_if_given(next.low + RIG_OUTPUTS, u_min, RIG_INPUTS);
    copy_if_given(next.high + RIG_OUTPUTS, u_max, RIG_INPUTS);
    copy_if_given(next.rate, du_max, RIG_INPUTS);
    for (int i = 0; i < CHANNELS; i++) {
        rig_real low = i < POINT ? next.low[i] : -next.rate[i - POINT];
        rig_real high = i < POINT ? next.high[i] : next.rate[i - POINT];
        if (!(low < high) || (!CAN_BE_LIMITED[i] && (isfinite(low) || isfinite(high)))) {
            return RIG_REFUSED;
        }
    }
    write_limits(w, &next);
    return 0;
}

int rig_target(const rig_workspace *w, rig_real *y, rig_real *u)
{
    memcpy(y, w->tracking_target, RIG_OUTPUTS * sizeof *y);
    memcpy(u, w->tracking_target + RIG_OUTPUTS, RIG_INPUTS * sizeof *u);
    return w->tracking.reachable != 0;
}

@budget@
