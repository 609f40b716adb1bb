/* A tracker's interface. It copies values to and from the kernels, which do the work. */

#include "rig.h"

#include <math.h>
#include <string.h>

/* The status for each of the kernels' verdicts. */
static const signed char STATUS[] = {{ statuses|by_verdict }};

/* The kernels are given [y; r; d; the input that acted], and keep limits on a point [y; u]. */
enum {
    GIVEN_R = RIG_OUTPUTS,
    GIVEN_D = GIVEN_R + RIG_OUTPUTS,
    GIVEN_U = GIVEN_D + RIG_DISTURBANCES,
    POINT_SIZE = RIG_OUTPUTS + RIG_INPUTS,
    PLANS_RATES = {{ plans_rates|int }}  /* whether the QP has constraints on the rates */
};

static void copy_if_given(rig_real *to, const rig_real *from, int count)
{
    for (int i = 0; from && i < count; i++) {
        to[i] = from[i];
    }
}

/* NaN tells the next call that the input which acted is the one that was returned. */
static void forget_applied(rig_workspace *w)
{
    for (int i = 0; i < RIG_INPUTS; i++) {
        ROOT.given[GIVEN_U + i] = NAN;
    }
}

void rig_init(rig_workspace *w)
{
    rig_load(w);
    rig_restart(ROOT);
}

{% include "library.c" %}

int rig_track_ahead(rig_workspace *w, const rig_real *y, const rig_real *r, long rows, rig_real *u)
{
    long coming = 0;
    prepare(w);
    copy_if_given(ROOT.given, y, RIG_OUTPUTS);
    for (int i = 0; i < RIG_OUTPUTS; i++) {
        ROOT.given[GIVEN_R + i] = rows > 0 ? r[i] : NAN;
    }
    /* Of the rows ahead, the kernels take those on which a control step falls. */
    for (; coming < RIG_PREDICTED && (coming + 1) * RIG_STRIDE < rows; coming++) {
        const rig_real *ahead = r + (coming + 1) * RIG_STRIDE * RIG_OUTPUTS;
        copy_if_given(ROOT.preview + coming * RIG_OUTPUTS, ahead, RIG_OUTPUTS);
    }
    ROOT.coming = coming;
    long verdict = rig_run_row(ROOT);
    forget_applied(w);
    copy_if_given(u, ROOT.u, RIG_INPUTS);
    int status = STATUS[verdict];
    return status >= 0 && rig_below_floor(ROOT) ? RIG_BELOW_FLOOR : status;
}

int rig_track(rig_workspace *w, const rig_real *y, const rig_real *r, rig_real *u)
{
    return rig_track_ahead(w, y, r, 1, u);
}

void rig_set_applied(rig_workspace *w, const rig_real *u)
{
    prepare(w);
    copy_if_given(ROOT.given + GIVEN_U, u, RIG_INPUTS);
}

#if RIG_DISTURBANCES
void rig_set_disturbances(rig_workspace *w, const rig_real *d)
{
    prepare(w);
    copy_if_given(ROOT.given + GIVEN_D, d, RIG_DISTURBANCES);
}
#endif

int rig_reset(rig_workspace *w, const rig_real *y, const rig_real *u)
{
    prepare(w);
    for (int i = 0; i < POINT_SIZE; i++) {
        if (!isfinite(i < RIG_OUTPUTS ? y[i] : u[i - RIG_OUTPUTS])) {
            return RIG_REFUSED;
        }
    }
    copy_if_given(ROOT.given, y, RIG_OUTPUTS);
    copy_if_given(ROOT.given + GIVEN_R, y, RIG_OUTPUTS);
    copy_if_given(ROOT.given + GIVEN_U, u, RIG_INPUTS);
    rig_take_over(ROOT);
    forget_applied(w);
    return 0;
}

int rig_set_limits(rig_workspace *w, const rig_real *u_min, const rig_real *u_max,
                   const rig_real *du_max, const rig_real *y_min, const rig_real *y_max)
{
    rig_real low[POINT_SIZE], high[POINT_SIZE];
    prepare(w);
    memcpy(low, ROOT.low, sizeof low);
    memcpy(high, ROOT.high, sizeof high);
    copy_if_given(low, y_min, RIG_OUTPUTS);
    copy_if_given(high, y_max, RIG_OUTPUTS);
    copy_if_given(low + RIG_OUTPUTS, u_min, RIG_INPUTS);
    copy_if_given(high + RIG_OUTPUTS, u_max, RIG_INPUTS);
    for (int i = 0; i < POINT_SIZE; i++) {
        int is_pinned = i >= RIG_OUTPUTS && low[i] == high[i] && isfinite(low[i]);
        if (!(low[i] < high[i]) && !is_pinned) {
            return RIG_REFUSED;
        }
    }
    for (int i = 0; du_max && i < RIG_INPUTS; i++) {
        if (!(du_max[i] > 0) || (!PLANS_RATES && isfinite(du_max[i]))) {
            return RIG_REFUSED;
        }
    }
    memcpy(ROOT.low, low, sizeof low);
    memcpy(ROOT.high, high, sizeof high);
    copy_if_given(ROOT.rate, du_max, RIG_INPUTS);
    ROOT.mirrored = ROOT.mirrored && !y_min;
    return 0;
}

int rig_target(const rig_workspace *w, rig_real *y, rig_real *u)
{
    copy_if_given(y, ROOT.target, RIG_OUTPUTS);
    copy_if_given(u, ROOT.target + RIG_OUTPUTS, RIG_INPUTS);
    return ROOT.reachable != 0;
}

void rig_offset(const rig_workspace *w, rig_real *offset)
{
    copy_if_given(offset, ROOT.offset, RIG_OUTPUTS);
}

/* The plan holds one channel after another, each measured from the target. */
static void unpack(const rig_workspace *w, rig_real *path, rig_real *tube, int first, int count)
{
    for (long k = 0; k < RIG_PREDICTED; k++) {
        for (int i = 0; i < count; i++) {
            long place = (first + i) * (RIG_PREDICTED + 1L) + k;
            if (path) {
                path[k * count + i] = ROOT.target[first + i] + ROOT.plan.value[place];
            }
            if (tube) {
                tube[k * count + i] = ROOT.plan.tube[place];
            }
        }
    }
}

int rig_prediction(rig_workspace *w, rig_real *y, rig_real *u, rig_real *y_tube, rig_real *u_tube)
{
    prepare(w);
    if (!rig_show_plan(ROOT)) {
        return 0;
    }
    unpack(w, y, y_tube, 0, RIG_OUTPUTS);
    unpack(w, u, u_tube, RIG_OUTPUTS, RIG_INPUTS);
    return RIG_PREDICTED;
}
