// The twin's optics, from the DAC to the two ADCs. `Optics` in optics.py describes the fields.
//
// The modulator and the photodiode turn each DAC value into a voltage. All that is slow is lumped into one linear
// response behind them: a delay, then the step response 1 - (1 + o) exp(-t / rise) + o exp(-t / tail).
#include <cmath>
#include <cstdint>

#include "analog_path.h"

namespace {

constexpr double SAMPLE_S = 8e-9;
constexpr int MODES = 2;  // the two exponentials
constexpr uint64_t SLOTS_PER_WANDER = 256;

// What the last two slots weigh in the mean over the window.
struct Weights {
    double now, before, modes_now[MODES], modes_before[MODES], decay[MODES], averaging;
};

struct Optics {
    double v_pi, peak_v, extinction, rf_gain, dac_offset_v;
    double wander_v, wander_period_s, wander_phase, power_wander, drift_v_per_s;
    double delay_s, rise_s, overshoot, tail_s;
    double adc1_offset_v, adc2_offset_v, adc_noise_v, intensity_noise, noise_correlation, noise_limit_v;
    double light_v, bias_v, noise_v;
    double dark_from, dark_until, quiet_from, quiet_until;
    double time_s, drifted_v, wandered_v, power;
    uint64_t slots, random;
    double previous_v, modes[MODES], noise;
    Weights weights;
};

// SplitMix64.
uint64_t next_bits(uint64_t& state) {
    uint64_t z = state += 0x9E3779B97F4A7C15u;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return z ^ (z >> 31);
}

// Two independent unit Gaussians, by Marsaglia's polar method.
void gaussians(uint64_t& state, double& first, double& second) {
    double square;
    do {
        const uint64_t bits = next_bits(state);
        first = (static_cast<double>(bits >> 32) + 0.5) / 2147483648.0 - 1;
        second = (static_cast<double>(bits & 0xFFFFFFFFu) + 0.5) / 2147483648.0 - 1;
        square = first * first + second * second;
    } while (square >= 1);
    const double factor = std::sqrt(-2 * std::log(square) / square);
    first *= factor;
    second *= factor;
}

Weights weigh(const Optics& o, const oeim::AnalogSlot& slot) {
    const double sizes[MODES] = {-(1 + o.overshoot), o.overshoot}, times_s[MODES] = {o.rise_s, o.tail_s};
    const long samples = std::lround(slot.window_s / SAMPLE_S);
    Weights w = {};
    for (long sample = 0; sample < samples; ++sample) {
        const double since_s = slot.delay_s + sample * SAMPLE_S - o.delay_s;
        const bool arrived = since_s >= 0;
        const double age_s = arrived ? since_s : std::fmax(since_s + slot.slot_s, 0);
        (arrived ? w.now : w.before) += 1.0 / samples;
        for (int m = 0; m < MODES; ++m) {
            (arrived ? w.modes_now : w.modes_before)[m] += sizes[m] * std::exp(-age_s / times_s[m]) / samples;
        }
    }
    for (int m = 0; m < MODES; ++m) w.decay[m] = std::exp(-slot.slot_s / times_s[m]);
    w.averaging = 1 / std::sqrt(static_cast<double>(samples));
    return w;
}

void wander(Optics& o) {
    const double angle = 2 * M_PI * o.time_s / o.wander_period_s;
    o.wandered_v = o.wander_v * (std::sin(angle + o.wander_phase) - std::sin(o.wander_phase));
    o.power = 1 + o.power_wander * std::sin(7 * angle);
}

bool within(const Optics& o, double from, double until) { return from <= o.slots && o.slots < until; }

double photodiode_v(const Optics& o, double dac_v) {
    if (within(o, o.dark_from, o.dark_until)) return 0;
    const double volts = o.bias_v + o.rf_gain * (dac_v + o.dac_offset_v) - o.peak_v - o.drifted_v - o.wandered_v;
    const double through = 0.5 + 0.5 * std::cos(M_PI * volts / o.v_pi);  // cos^2 of half this angle
    return o.light_v * o.power * (o.extinction + (1 - o.extinction) * through);
}

}  // namespace

extern "C" uint64_t optics_size() { return sizeof(Optics); }

extern "C" void optics_step(void* context, const oeim::AnalogSlot* slot, oeim::AnalogReading* reading) {
    Optics& o = *static_cast<Optics*>(context);
    if (slot->first || o.slots % SLOTS_PER_WANDER == 0) wander(o);
    if (slot->first) {
        o.weights = weigh(o, *slot);
        o.previous_v = photodiode_v(o, 0);
        for (double& mode : o.modes) mode = 0;
    }
    const Weights& w = o.weights;
    const double now_v = photodiode_v(o, slot->dac_v);
    double mean_v = w.now * now_v + w.before * o.previous_v;
    for (int m = 0; m < MODES; ++m) {
        mean_v += w.modes_before[m] * o.modes[m];
        o.modes[m] = o.modes[m] * w.decay[m] + (now_v - o.previous_v) + 1e-30;  // never a slow, subnormal number
        mean_v += w.modes_now[m] * o.modes[m];
    }
    o.previous_v = now_v;

    double first, second;
    gaussians(o.random, first, second);
    const double converter_v = o.adc_noise_v * w.averaging, laser_v = o.intensity_noise * mean_v;
    reading->adc1_v = o.adc1_offset_v + mean_v + first * std::sqrt(converter_v * converter_v + laser_v * laser_v);
    o.noise = o.noise_correlation * o.noise + std::sqrt(1 - o.noise_correlation * o.noise_correlation) * second;
    const double source_v = within(o, o.quiet_from, o.quiet_until) ? 0 : o.noise_v;
    const double amplified_v = o.noise * std::sqrt(source_v * source_v + o.adc_noise_v * o.adc_noise_v);
    reading->adc2_v = o.adc2_offset_v + (std::fabs(amplified_v) < o.noise_limit_v
                                             ? amplified_v
                                             : std::copysign(o.noise_limit_v, amplified_v));
    ++o.slots;
    o.time_s += slot->slot_s;
    o.drifted_v += o.drift_v_per_s * slot->slot_s;
}
