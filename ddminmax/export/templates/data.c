/* The design's numbers. The constants stay in flash. */

#include "rig.h"

#include <math.h>
#include <string.h>

{{ layout.constants|join("\n") }}

/* Give the workspace its first values. */
void rig_load(rig_workspace *w)
{
    memset(w, 0, sizeof *w);
    {{ layout.values|join("\n    ") }}
    rig_link(w);
}

/* Point the records at each other and at their arrays. */
void rig_link(rig_workspace *w)
{
    w->home_ = w;
    {{ layout.links|join("\n    ") }}
}
