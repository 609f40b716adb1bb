typedef struct rig_Fallback rig_Fallback;

@kernels@

@arrays@

/* Answer a step that is not certified with this gain's input, within the limits. */
static void hold(rig_workspace *w, const rig_real *gain, const rig_real *x)
{
    rig_real u[RIG_INPUTS], work[RIG_INPUTS];
    rig_Fallback limits = {
        @fields@
    };
    @call@(&limits, (rig_real *)gain, (rig_real *)x, w->input_, u, work);
    memcpy(w->input_, u, sizeof u);
    w->gamma_ = INFINITY;
}

/* Before the first step, the last input counts as the set point's. */
static void forget_answer(rig_workspace *w)
{
    memcpy(w->input_, FALLBACK_INPUT, sizeof w->input_);
    w->gamma_ = INFINITY;
}

rig_real rig_gamma(const rig_workspace *w)
{
    return w->gamma_;
}
