// Holds the two zones of the hot plate at their references. Design the tracker with --y-max, so that
// the loss of either sensor switches the heaters off, and export it into this sketch:
//     ddminmax export plate.ddm -o thermostat/src/rig --name rig --float32

#include <Arduino.h>

#include "src/rig/rig.h"

const unsigned long PERIOD_MS = (unsigned long)(RIG_PERIOD * 1000 + 0.5);  // the log is in seconds
const int SENSORS[RIG_OUTPUTS] = {A0, A1};  // 0 to 100 degrees over the converter's range
const int HEATERS[RIG_INPUTS] = {5, 6};
const rig_real REFERENCE[RIG_OUTPUTS] = {60, 50};
const rig_real OFF[RIG_INPUTS] = {0, 0};
const int BITS = 10, FULL_SCALE = (1 << BITS) - 1;

static rig_workspace w;
static unsigned long last_row;

// A reading at either end of the range is a broken wire, and NaN says so.
static rig_real temperature(int pin)
{
    int counts = analogRead(pin);
    return counts > 0 && counts < FULL_SCALE ? counts * (100.0f / FULL_SCALE) : NAN;
}

void setup()
{
    pinMode(LED_BUILTIN, OUTPUT);
#ifndef __AVR__  // which always has 10 bits
    analogReadResolution(BITS);
#endif
    rig_init(&w);
    rig_set_applied(&w, OFF);  // the heaters are off until the first row
    last_row = millis() - PERIOD_MS;
}

void loop()
{
    if (millis() - last_row < PERIOD_MS) {
        return;
    }
    last_row += PERIOD_MS;

    rig_real y[RIG_OUTPUTS], u[RIG_INPUTS];
    for (int i = 0; i < RIG_OUTPUTS; i++) {
        y[i] = temperature(SENSORS[i]);
    }
    int status = rig_track(&w, y, REFERENCE, u);

    // Below zero there is no certificate, but u is still the input to apply. If a sensor fails or
    // freezes, the tracker bridges the gap for RIG_BLIND_AFTER rows. It then switches the heaters
    // off, under RIG_BLIND, until the readings return.
    digitalWrite(LED_BUILTIN, status < 0 ? HIGH : LOW);

    for (int i = 0; i < RIG_INPUTS; i++) {
        int duty = (int)(u[i] * 2.55f + 0.5f);
        analogWrite(HEATERS[i], duty);
        u[i] = duty / 2.55f;
    }
    rig_set_applied(&w, u);  // what really acts
}
