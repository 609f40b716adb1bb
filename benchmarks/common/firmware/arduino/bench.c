/* Run a sketch on a board whose clock and pins are the host's, through semihosting. A request is the
 * time and the counts of A0 and A1, in 12 bits; a reply is the duties of pins 5 and 6, the LED's
 * level and the number of readings so far. All are doubles. */

#include <stdio.h>

#include "Arduino.h"

static double given[3], reply[4];
static int dropped_bits;

unsigned long millis(void) { return (unsigned long)given[0]; }
void pinMode(int pin, int mode) { (void)pin, (void)mode; }
void analogReadResolution(int bits) { dropped_bits = 12 - bits; }
int analogRead(int pin) { return reply[3]++, (int)given[1 + pin - A0] >> dropped_bits; }
void analogWrite(int pin, int duty) { reply[pin - 5] = duty; }
void digitalWrite(int pin, int level) { reply[2] = pin == LED_BUILTIN ? level : reply[2]; }

int main(void)
{
    for (int is_first = 1; fread(given, sizeof given, 1, stdin); is_first = 0) {
        if (is_first) {
            setup();
        }
        loop();
        fwrite(reply, sizeof reply, 1, stdout);
        fflush(stdout);
    }
    return 0;
}
