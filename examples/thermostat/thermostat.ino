// Holds the two zones of the hot plate at their references. Export the tracker into this sketch:
//     ddminmax export plate.ddm -o thermostat/src/rig --name rig --float32

#include <Arduino.h>

#include "src/rig/rig.h"

const unsigned long PERIOD_MS = 5000;  // that of the log
const int SENSORS[RIG_OUTPUTS] = {A0, A1};  // 0 to 100 degrees over the converter's range
const int HEATERS[RIG_INPUTS] = {5, 6};
const rig_real REFERENCE[RIG_OUTPUTS] = {60, 50};
const int PATIENCE = 12;  // rows on which the tracker may run blind

static rig_workspace w;
static unsigned long last_row;
static int blind_rows;

// A reading at either end of the range is a broken wire, and NaN says so.
static rig_real temperature(int pin)
{
    int counts = analogRead(pin);
    return counts > 0 && counts < 1023 ? counts * (100.0f / 1023) : NAN;
}

void setup()
{
    pinMode(LED_BUILTIN, OUTPUT);
    rig_init(&w);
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

    // Below zero there is no certificate, but u is within its limits. Under RIG_UNPROVEN and
    // RIG_UNCERTIFIED it is still the best input. Without good readings or a good model it is a
    // guess, so after a while switch off, until the board is reset.
    if (blind_rows <= PATIENCE) {
        blind_rows = status == RIG_BRIDGED || status == RIG_MISMATCH ? blind_rows + 1 : 0;
    }
    bool is_off = blind_rows > PATIENCE;
    digitalWrite(LED_BUILTIN, status < 0 || is_off ? HIGH : LOW);

    for (int i = 0; i < RIG_INPUTS; i++) {
        int duty = is_off ? 0 : (int)(u[i] * 2.55f + 0.5f);
        analogWrite(HEATERS[i], duty);
        u[i] = duty / 2.55f;
    }
    rig_set_applied(&w, u);  // what really acts
}
