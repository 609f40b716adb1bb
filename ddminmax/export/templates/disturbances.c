void rig_set_disturbances(rig_workspace *w, const rig_real *d)
{
    settle_in(w);
    copy_if_given(w->tracking_.given_ + GIVEN_D, d, RIG_DISTURBANCES);
}
