/* Cope with a workspace that is still all zeros, or that is a copy of another. */
static void settle_in(rig_workspace *w)
{
    if (!w->home_) {
        rig_init(w);
    } else if (w->home_ != w) {
        rig_link(w);
    }
}
