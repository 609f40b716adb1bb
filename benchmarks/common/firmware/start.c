/* Reset and faults of a Cortex-M. From _start on, newlib does the rest through semihosting. */

#include <stdint.h>
#include <stdlib.h>

void _start(void);

static void reset(void)
{
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20;  /* switch the FPU on */
    __asm__ volatile("dsb; isb");
    _start();
}

static void fault(void)
{
    _Exit(3);
}

__attribute__((section(".vectors"), used)) static void (*const VECTORS[])(void) = {
    (void (*)(void))0x20400000, reset, fault, fault, fault, fault, fault
};
