// The compiled core with a slot-level model of the front end, behind a C interface for fpga.py.
// It has no clock, so a slot is late only when a test says so. The Verilog itself is tested under firmware/.
#include <atomic>
#include <chrono>
#include <cmath>

#include "analog_path.h"
#include "block_ram.h"
#include "fixed.h"
#include "oeim_core.h"

namespace {

using namespace oeim;
using namespace oeim::reg;

constexpr double CLOCK_S = 1.0 / FRONTEND_CLOCK_HZ;
constexpr double COUNT_V = 1.0 / 8192;
constexpr auto RELAXED = std::memory_order_relaxed;

AnalogStep step = nullptr;
void* context = nullptr;

std::atomic<bool> armed{false}, locked{true}, stop_pin{false};
std::atomic<uint32_t> halt_cause{0}, slots{0}, late_slots{0}, late_to_come{0}, slots_at_kick{0};
std::atomic<uint32_t> watchdog_clocks{FRONTEND_WATCHDOG_CLOCKS_RESET};
std::atomic<int32_t> dac_count{0};
std::atomic<double> kicked_s{0};
uint32_t slot_clocks = FRONTEND_SLOT_CLOCKS_RESET, sample_delay = FRONTEND_SAMPLE_DELAY_RESET;
uint32_t average_log2 = FRONTEND_AVERAGE_LOG2_RESET;
AnalogSlot slot;  // the timing taken over at the last arming

double now_s() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

void halt(uint32_t cause) {
    uint32_t none = 0;
    if (armed) halt_cause.compare_exchange_strong(none, cause);
    armed = false;
}

void kick() {
    kicked_s = now_s();
    slots_at_kick = slots.load();
}

void arm() {
    const bool timing_ok = slot_clocks >= FRONTEND_MIN_SLOT_CLOCKS && slot_clocks <= FRONTEND_MAX_SLOT_CLOCKS &&
                           average_log2 <= FRONTEND_MAX_AVERAGE_LOG2 &&
                           uint64_t{sample_delay} + (1u << average_log2) <= slot_clocks;
    halt_cause = (timing_ok ? 0 : FRONTEND_HALT_CAUSE_BAD_TIMING_MASK) |
                 (locked ? 0 : FRONTEND_HALT_CAUSE_UNLOCKED_MASK) | (stop_pin ? FRONTEND_HALT_CAUSE_STOP_PIN_MASK : 0);
    slots = late_slots = 0;
    dac_count = 0;
    if (timing_ok) slot = {0, slot_clocks * CLOCK_S, sample_delay * CLOCK_S, (1u << average_log2) * CLOCK_S, true};
    kick();
    armed = halt_cause == 0;
}

// Slots pass faster or slower here than on a board, so the time must be up by both clocks.
bool watchdog_expired() {
    const double limit_s = watchdog_clocks * CLOCK_S;
    return (slots - slots_at_kick) * slot.slot_s > limit_s && now_s() - kicked_s > limit_s;
}

uint32_t to_count(double volts) {
    const double count = volts / COUNT_V;
    return static_cast<uint32_t>(!(count > COUNT_MIN) ? COUNT_MIN : count < COUNT_MAX ? std::lrint(count) : COUNT_MAX);
}

uint32_t answer(uint32_t word) {
    if (slots.load(RELAXED) % 1024 == 0 && watchdog_expired()) halt(FRONTEND_HALT_CAUSE_WATCHDOG_MASK);
    if (!armed.load(std::memory_order_acquire)) return FRONTEND_ADC_HALTED_MASK;
    const int32_t count = clamp(low_half(word), COUNT_MIN, COUNT_MAX);
    dac_count.store(count, RELAXED);
    slot.dac_v = count * COUNT_V;
    slot.first = (word & FRONTEND_DAC_FIRST_MASK) != 0;
    AnalogReading reading = {0, 0};
    step(context, &slot, &reading);
    if (word & FRONTEND_DAC_LAST_MASK) dac_count.store(0, RELAXED);
    slots.store(slots.load(RELAXED) + 1, RELAXED);
    const bool late = !slot.first && late_to_come.load(RELAXED) != 0;
    if (late) {
        --late_to_come;
        ++late_slots;
    }
    return (to_count(reading.adc1_v) & FRONTEND_ADC_ADC1_MASK) |
           ((to_count(reading.adc2_v) << FRONTEND_ADC_ADC2_SHIFT) & FRONTEND_ADC_ADC2_MASK) |
           (late ? FRONTEND_ADC_LATE_MASK : 0);
}

}  // namespace

extern "C" {

void fpga_connect(AnalogStep new_step, void* new_context) {
    step = new_step;
    context = new_context;
}

void fpga_run_core(const uint32_t* source, uint32_t* sink, uint32_t source_words, uint32_t sink_words) {
    Stream dac, adc;
    dac.on_write = [&adc](uint32_t word) { adc.write(answer(word)); };
    oeim_core(source, sink, source_words, sink_words, dac, adc);
}

uint32_t fpga_read_frontend(uint32_t offset) {
    switch (offset) {
        case FRONTEND_ID: return FRONTEND_MAGIC;
        case FRONTEND_MAP_HASH: return MAP_HASH;
        case FRONTEND_DEVICE: return OEIM_DEVICE;
        case FRONTEND_STATUS:
            return (locked ? FRONTEND_STATUS_LOCKED_MASK : 0) | (armed ? FRONTEND_STATUS_ARMED_MASK : 0) |
                   (stop_pin ? FRONTEND_STATUS_STOP_PIN_MASK : 0);
        case FRONTEND_HALT_CAUSE: return halt_cause;
        case FRONTEND_SLOT_CLOCKS: return slot_clocks;
        case FRONTEND_SAMPLE_DELAY: return sample_delay;
        case FRONTEND_AVERAGE_LOG2: return average_log2;
        case FRONTEND_WATCHDOG_CLOCKS: return watchdog_clocks;
        case FRONTEND_SLOTS: return slots;
        case FRONTEND_LATE_SLOTS: return late_slots;
        default: return 0;
    }
}

void fpga_write_frontend(uint32_t offset, uint32_t value) {
    if (offset == FRONTEND_SLOT_CLOCKS) slot_clocks = value;
    if (offset == FRONTEND_SAMPLE_DELAY) sample_delay = value;
    if (offset == FRONTEND_AVERAGE_LOG2) average_log2 = value;
    if (offset == FRONTEND_WATCHDOG_CLOCKS) watchdog_clocks = value;
    if (offset != FRONTEND_COMMAND) return;
    if (value & FRONTEND_COMMAND_KICK_MASK) kick();
    if (value & FRONTEND_COMMAND_STOP_MASK) {
        halt(FRONTEND_HALT_CAUSE_STOP_MASK);
    } else if (value & FRONTEND_COMMAND_ARM_MASK) {
        arm();
    }
}

double fpga_dac_v() { return armed ? dac_count * COUNT_V : 0; }

void fpga_set_stop_pin(uint32_t low) {
    stop_pin = low != 0;
    if (low) halt(FRONTEND_HALT_CAUSE_STOP_PIN_MASK);
}

void fpga_set_locked(uint32_t now_locked) {
    locked = now_locked != 0;
    if (!now_locked) halt(FRONTEND_HALT_CAUSE_UNLOCKED_MASK);
}

void fpga_delay_slots(uint32_t count) { late_to_come = count; }

}  // extern "C"
