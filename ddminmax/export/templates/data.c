/* The design's numbers. Arrays that never change are read from here, and so stay in flash. For the
 * others, these are the first values, which rig_load copies into the workspace. */

#include "rig.h"

#include <math.h>
#include <string.h>

{{ layout.constants|join("\n") }}

/* Give the workspace its first values. All that is not set here starts as zero. */
void rig_load(rig_workspace *w)
{
    memset(w, 0, sizeof *w);
    {{ layout.values|join("\n    ") }}
    rig_link(w);
}

/* Point the workspace's records at each other and at their arrays. It also notes its own address,
 * so that a copy can tell that its pointers still lead to the original. */
void rig_link(rig_workspace *w)
{
    w->home_ = w;
    {{ layout.links|join("\n    ") }}
}
