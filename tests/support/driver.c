/* Lets a test call an export named rig through a pipe. A request is an action and its numbers; a
 * reply is the status, gamma, the iterations, a count, and that many numbers, which are u for most
 * actions. All are doubles. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <sanitizer/asan_interface.h>

#include "rig.h"

enum { INIT, STEP, BUDGET, COPY, TRACK, RESET, LIMITS, TARGET, APPLIED, OFFSET, PREDICTION };
enum { MOST = 4096 };

static rig_workspace workspaces[2];

/* The test has put a gap after each array of the workspace, as the sanitizer sees none itself. */
#define GAP(name) ASAN_POISON_MEMORY_REGION(w->name, sizeof w->name);
static void guard(rig_workspace *w)
{
    (void)w;
    GAPS
}

static int act(rig_workspace *w, int action, rig_real *given, long count, rig_real *u, int *size)
{
    (void)count, (void)size;
    switch (action) {
#ifdef RIG_STATES
    case STEP:
        return rig_step(w, given, u);
#else
    case TRACK: {  /* y, d, and the rows of r */
        const rig_real *r = given + RIG_OUTPUTS + RIG_DISTURBANCES;
        long rows = (given + count - r) / RIG_OUTPUTS;
#if RIG_DISTURBANCES
        rig_set_disturbances(w, given + RIG_OUTPUTS);
#endif
        return rows == 1 ? rig_track(w, given, r, u) : rig_track_ahead(w, given, r, rows, u);
    }
    case RESET:
        return rig_reset(w, given, given + RIG_OUTPUTS);
    case APPLIED:
        rig_set_applied(w, given);
        break;
    case OFFSET:
        *size = RIG_OUTPUTS;
        rig_offset(w, u);
        break;
    case PREDICTION: {
        enum { OF_Y = RIG_PREDICTED * RIG_OUTPUTS, OF_BOTH = OF_Y + RIG_PREDICTED * RIG_INPUTS };
        *size = 2 * OF_BOTH;
        return rig_prediction(w, u, u + OF_Y, u + OF_BOTH, u + OF_BOTH + OF_Y);
    }
    case LIMITS: {  /* the first number says which of the five is given */
        rig_real *each[5] = {0};
        each[(int)given[0]] = given + 1;
        return rig_set_limits(w, each[0], each[1], each[2], each[3], each[4]);
    }
    case TARGET: {
        rig_real y[RIG_OUTPUTS];
        return rig_target(w, y, u);
    }
#endif
#ifndef RIG_ENTRIES
    case BUDGET:
        rig_set_max_iterations(w, (long)given[0]);
        break;
#endif
    }
    return 0;
}

int main(void)
{
    rig_workspace *w = workspaces;
    double head[2], numbers[MOST];
    while (fread(head, sizeof head, 1, stdin)) {
        size_t count = fread(numbers, sizeof *numbers, (size_t)head[1], stdin);
        rig_real *given = malloc(count * sizeof *given), u[MOST] = {0};
        for (size_t i = 0; i < count; i++) {
            given[i] = (rig_real)numbers[i];
        }
        if (head[0] == INIT || head[0] == COPY) {
            rig_workspace *old = w;
            ASAN_UNPOISON_MEMORY_REGION(workspaces, sizeof workspaces);
            if (head[0] == INIT) {
                rig_init(w);
            } else {
                w = workspaces + (old == workspaces);
                *w = *old;
                memset(old, 0xff, sizeof *old);
            }
            guard(w);
        }
        int size = RIG_INPUTS;
        double reply[4 + MOST] = {act(w, (int)head[0], given, (long)count, u, &size)};
#ifdef RIG_STATES
        reply[1] = rig_gamma(w);
#endif
#ifndef RIG_ENTRIES
        reply[2] = (double)rig_iterations(w);
#endif
        reply[3] = size;
        for (int i = 0; i < size; i++) {
            reply[4 + i] = u[i];
        }
        fwrite(reply, sizeof *reply, 4 + (size_t)size, stdout);
        fflush(stdout);
        free(given);
    }
    return 0;
}
