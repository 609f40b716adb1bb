/* Write the input for the outputs y and their reference r to u, and return a status. NaN marks a
 * missing value. Whatever the status, u is within its limits. Under RIG_BELOW_FLOOR the output
 * stops at that floor, until rig_set_limits is given y_min. */
int rig_track(rig_workspace *w, const rig_real *y, const rig_real *r, rig_real *u);

/* The same with a preview. r has this many rows of RIG_OUTPUTS: one for this call, and one for each
 * coming call. Rows after the first RIG_PREDICTED * RIG_STRIDE + 1 are not read. */
int rig_track_ahead(rig_workspace *w, const rig_real *y, const rig_real *r, long rows, rig_real *u);

/* Tell the next call which input really acted since the last one, if it was not the one given, as
 * when a channel is in manual. NaN stands for the one given. Before the first call, it tells the
 * input from which the rate limits count. */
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

/* Write what is added to the fit's next outputs, to explain loads and model error. */
void rig_offset(const rig_workspace *w, rig_real *offset);

/* Work out the plan of the last control step: the outputs and inputs on the fitted plant, and the
 * most by which those on any plant that fits the log differ from them. Each array is NULL, or has
 * RIG_PREDICTED rows, one per control step. Return that number, or 0 if there is no plan yet. */
int rig_prediction(rig_workspace *w, rig_real *y, rig_real *u, rig_real *y_tube, rig_real *u_tube);
