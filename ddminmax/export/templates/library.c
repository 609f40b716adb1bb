/* Each function that changes the workspace calls this first. It initialises a static workspace that
 * rig_init has not seen, and repairs the pointers of one that was copied to another address. */
static void prepare(rig_workspace *w)
{
    if (!w->home_) {
        rig_init(w);
    } else if (w->home_ != w) {
        rig_link(w);
    }
}

long rig_iterations(const rig_workspace *w)
{
    return ROOT.{{ fields.iterations }};
}

void rig_set_max_iterations(rig_workspace *w, long iterations)
{
    prepare(w);
    ROOT.{{ fields.max_iterations }} = iterations > 0 ? iterations : 0;
}
