// What lies between the emulated board's DAC and its two ADCs. A model of the optics implements `AnalogStep`.
#pragma once

namespace oeim {

// One slot. The DAC steps to `dac_v` at time 0 and holds it for `slot_s`.
struct AnalogSlot {
    double dac_v;
    double slot_s;
    double delay_s;   // when the window opens
    double window_s;  // its length: one ADC sample every 8 ns
    bool first;       // the first slot of a run: the DAC has been resting at 0 V
};

// The board rounds both to 14 bits and clips them to +-1 V.
struct AnalogReading {
    double adc1_v;  // the mean over the window
    double adc2_v;  // one sample, at the end of the window
};

// Called once a slot, in order, on the core's thread, while Python goes on running.
using AnalogStep = void (*)(void* context, const AnalogSlot* slot, AnalogReading* reading);

}  // namespace oeim
