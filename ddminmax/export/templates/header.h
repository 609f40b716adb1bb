#ifndef RIG_H_INCLUDED
#define RIG_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

{% for word, size in sizes.items() %}
#define RIG_{{ word }} {{ size }}
{% endfor %}

typedef {{ "float" if is_float32 else "double" }} rig_real;

/* All the memory that one loop needs. It may be static, and it may be copied. */
typedef struct rig_workspace rig_workspace;

/* What a step returns. Zero and above: the answer is certified. Below zero: it is not. */
enum {
{% for word, (value, meaning) in all_statuses.items() if word in statuses %}
    RIG_{{ word }} = {{ value }}{{ "," if not loop.last }}  /* {{ meaning }} */
{% endfor %}
};

/* Prepare a workspace, or make it forget all that it has seen. */
void rig_init(rig_workspace *w);

{% if is_tracker %}
/* Take the measured outputs y and their reference r, write the input to u, and return a status. NaN
 * marks a missing value. Whatever the status, u is within its limits. Under RIG_BELOW_FLOOR the
 * output stops at minus y_max, until rig_set_limits is given y_min. */
int rig_track(rig_workspace *w, const rig_real *y, const rig_real *r, rig_real *u);

/* The same with a preview. r has this many rows of RIG_OUTPUTS: one for this call, and one for each
 * coming call. Rows after the first RIG_PREDICTED * RIG_STRIDE + 1 are not read. */
int rig_track_ahead(rig_workspace *w, const rig_real *y, const rig_real *r, long rows, rig_real *u);

/* Tell the next call which input really acted since the last one, if that differs from the u that
 * was returned, as when a channel is in manual. NaN stands for the returned value. Before the first
 * call, it gives the input from which the rate limits count. */
void rig_set_applied(rig_workspace *w, const rig_real *u);

#if RIG_DISTURBANCES
/* Give the measured disturbances for the calls that follow. Until then they count as missing. */
void rig_set_disturbances(rig_workspace *w, const rig_real *d);
#endif

/* Take over, without a bump, a plant that rests at y under the input u. The limits, the budget and
 * the disturbances stay. Return 0, or RIG_REFUSED if a value is not finite. */
int rig_reset(rig_workspace *w, const rig_real *y, const rig_real *u);

/* Change limits from the next call on. NULL leaves one as it is, INFINITY lifts it, and equal u_min
 * and u_max pin an input. Return 0, or RIG_REFUSED if a range is empty, if a rate is not positive,
 * or if a rate is limited although the design limits none. */
int rig_set_limits(rig_workspace *w, const rig_real *u_min, const rig_real *u_max,
                   const rig_real *du_max, const rig_real *y_min, const rig_real *y_max);

/* Write the steady outputs that are nearest the reference to y, and the input that holds them to
 * u. Return whether they are the reference, to within the log's noise. */
int rig_target(const rig_workspace *w, rig_real *y, rig_real *u);

/* Write the estimate of the load: what is added to the fitted model's next outputs. */
void rig_offset(const rig_workspace *w, rig_real *offset);

/* Work out the plan of the last control step: the outputs and inputs on the fitted plant, and the
 * most by which those on any plant that fits the log differ from them. Each array is NULL, or has
 * RIG_PREDICTED rows, one per control step. Return that number, or 0 if there is no plan yet. */
int rig_prediction(rig_workspace *w, rig_real *y, rig_real *u, rig_real *y_tube, rig_real *u_tube);
{% else %}
/* Take the measured state x, write the input to u, and return a status. Whatever the status, and
 * even if x holds NaN, u is within its limits. */
int rig_step(rig_workspace *w, const rig_real *x, rig_real *u);

/* The bound on the cost from the last step's state on; infinite if that step was not certified. */
rig_real rig_gamma(const rig_workspace *w);
{% endif %}

{% if has_budget %}
/* The iterations that the last step took. */
long rig_iterations(const rig_workspace *w);

/* Set the budget of a step; 0 is no limit. A step that it cuts short is continued by the next. */
void rig_set_max_iterations(rig_workspace *w, long iterations);
{% endif %}

/* The rest is here so that the workspace is a complete type, and is private. Its names end in _,
 * which keeps them clear of other headers' macros. */

#define RIG_DIGEST {{ digest }}  /* each source checks that it belongs to this header */

{% if has_budget %}
typedef struct { rig_real *data_; long stride_; } rig_matrix;

{{ code.declarations }}
void rig_load(rig_workspace *w);
void rig_link(rig_workspace *w);

{% endif %}
struct rig_workspace {
{% for member in code.members %}
    {{ member }}
{% endfor %}
};

#ifdef __cplusplus
}
#endif

#endif
