long rig_iterations(const rig_workspace *w)
{
    return w->@progress@.iterations_;
}

void rig_set_max_iterations(rig_workspace *w, long iterations)
{
    settle_in(w);
    w->@settings@.max_iterations_ = iterations > 0 ? iterations : 0;
}
