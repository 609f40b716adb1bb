/* Let the host call an export named rig on a board, through semihosting. All numbers are doubles.
 * It first sends the workspace's size, the clock's ticks per instruction and the number of inputs.
 * A request is an action, a count, and then x, or y and r, or y and u. A reply is the status,
 * gamma, the ticks, the bytes of stack, and u. */

#include <stdint.h>
#include <stdio.h>

#include "rig.h"

enum { STEP, RESET };
enum { MOST = 128 };  /* numbers in a request */
enum { PAINTED = 2048, PAINT = 0x5AFE57AC };  /* words below the stack pointer, and their mark */

static volatile uint32_t *const TIMER = (uint32_t *)0x40000000;  /* control, value and reload */
static rig_workspace w;

/* Return the ticks of twice this many instructions, and of a few more. */
static uint32_t spin(uint32_t turns)
{
    uint32_t started = TIMER[1];
    __asm__ volatile("1: subs %0, #1; bne 1b" : "+r"(turns) : : "cc");
    return started - TIMER[1];
}

static void step(const rig_real *given, double *reply)
{
    rig_real u[RIG_INPUTS];
    volatile uint32_t *top;
    int depth;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (depth = PAINTED; depth > 0; depth--) {
        top[-depth] = PAINT;
    }
    uint32_t started = TIMER[1];
#ifdef RIG_STATES
    int status = rig_step(&w, given, u);
#else
    int status = rig_track(&w, given, given + RIG_OUTPUTS, u);
#endif
    uint32_t ticks = started - TIMER[1];
    for (depth = PAINTED; depth > 0 && top[-depth] == PAINT; depth--) {
    }
    reply[0] = status, reply[2] = ticks, reply[3] = 4 * depth;
#ifdef RIG_STATES
    reply[1] = (double)rig_gamma(&w);
#endif
    for (int i = 0; i < RIG_INPUTS; i++) {
        reply[4 + i] = (double)u[i];
    }
}

static void send(const double *numbers, size_t count)
{
    fwrite(numbers, sizeof *numbers, count, stdout);
    fflush(stdout);
}

int main(void)
{
    double head[2], numbers[MOST];
    TIMER[2] = TIMER[1] = UINT32_MAX;
    TIMER[0] = 1;
    send((double[]){sizeof w, (spin(600000) - spin(100000)) / 1e6, RIG_INPUTS}, 3);
    rig_init(&w);
    while (fread(head, sizeof head, 1, stdin)) {
        rig_real given[MOST];
        double reply[4 + RIG_INPUTS] = {0};
        size_t count = fread(numbers, sizeof *numbers, (size_t)head[1], stdin);
        for (size_t i = 0; i < count; i++) {
            given[i] = (rig_real)numbers[i];
        }
        switch ((int)head[0]) {
        case STEP:
            step(given, reply);
            break;
#ifdef RIG_OUTPUTS
        case RESET:
            reply[0] = rig_reset(&w, given, given + RIG_OUTPUTS);
            break;
#endif
        }
        send(reply, 4 + RIG_INPUTS);
    }
    return 0;
}
