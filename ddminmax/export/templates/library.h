typedef struct { rig_real *data_; long stride_; } rig_matrix;

@records@

void rig_load(rig_workspace *w);
void rig_link(rig_workspace *w);
@kernels@
