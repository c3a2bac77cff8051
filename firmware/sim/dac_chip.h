// The board's dual DAC in interleaved mode, seen from its pins.
#pragma once

#include <cstdint>

// Both converters' code: offset binary with an inverted slope.
constexpr int MID_CODE = 8191;

struct DacPins {
    unsigned data;
    bool sel, wrt, clk, rst;
};

// A rising `wrt` latches the data for the channel that `sel` names. Every second rising `clk` moves both latches to
// the outputs, except in reset.
class DacChip {
public:
    // Nothing says how the chip powers up, so it starts at the worst: code 0, full scale.
    int out1 = MID_CODE, out2 = MID_CODE;
    // Edges of `wrt` that came too close to a change of the data, or not just after `clk`.
    unsigned violations = 0;

    void observe(int64_t now_ps, const DacPins& pins) {
        if (pins.data != last_.data || pins.sel != last_.sel) {
            violations += !pins.rst && now_ps - wrt_ps_ < HOLD_PS;
            data_ps_ = now_ps;
        }
        if (pins.rst) second_edge_ = false;
        if (pins.clk && !last_.clk) {
            clk_ps_ = now_ps;
            if (!pins.rst) second_edge_ = !second_edge_;
            if (second_edge_) {
                out1 = MID_CODE - static_cast<int>(latch_[0]);
                out2 = MID_CODE - static_cast<int>(latch_[1]);
            }
        }
        if (pins.wrt && !last_.wrt) {
            const bool after_clk = now_ps > clk_ps_ && now_ps - clk_ps_ < SETUP_PS;
            violations += !pins.rst && (now_ps - data_ps_ < SETUP_PS || !after_clk);
            wrt_ps_ = now_ps;
            latch_[pins.sel] = pins.data;
        }
        last_ = pins;
    }

private:
    static constexpr int64_t SETUP_PS = 2000, HOLD_PS = 1500;
    DacPins last_{};
    unsigned latch_[2] = {0, 0};
    bool second_edge_ = false;
    int64_t data_ps_ = 0, wrt_ps_ = 0, clk_ps_ = 0;
};
