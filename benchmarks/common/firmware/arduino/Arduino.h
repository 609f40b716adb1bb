/* As much of Arduino's interface as examples/thermostat uses. bench.c has its pins. */

#include <math.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { LOW, HIGH, OUTPUT = 1, LED_BUILTIN = 13, A0 = 14, A1 };

void setup(void);
void loop(void);
unsigned long millis(void);
void pinMode(int pin, int mode);
void analogReadResolution(int bits);
int analogRead(int pin);
void analogWrite(int pin, int duty);
void digitalWrite(int pin, int level);

#ifdef __cplusplus
}
#endif
