typedef struct { rig_real *data_; long stride_; } rig_matrix;

@records@

struct rig_workspace {
@members@
};

void rig_load(rig_workspace *w);
void rig_link(rig_workspace *w);
@prototypes@
