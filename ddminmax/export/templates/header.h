#ifndef RIG_H_INCLUDED
#define RIG_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

@sizes@

typedef @real@ rig_real;

/* All the memory that one loop needs. It may be static, and it may be copied. */
typedef struct rig_workspace rig_workspace;

/* What a step returns. Zero and above: the answer is certified. Below zero: it is not. */
enum {
@statuses@
};

/* Prepare a workspace, or make it forget all that it has seen. */
void rig_init(rig_workspace *w);

@interface@

/* The rest is here so that the workspace is a complete type. It is not for use. Its names end in
 * _, which keeps them clear of other headers' macros. */

@declarations@

struct rig_workspace {
@members@
};

#ifdef __cplusplus
}
#endif

#endif
