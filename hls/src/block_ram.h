// What the core keeps in block RAM between commands.
#pragma once

#include <stdint.h>

#include "registers.h"

#ifndef OEIM_DEVICE
#define OEIM_DEVICE 7010
#endif

namespace oeim {

static_assert(OEIM_DEVICE == 7010 || OEIM_DEVICE == 7020, "OEIM_DEVICE must be 7010 or 7020");

// Powers of two, so that masking keeps any index inside its array.
constexpr uint32_t MAX_SPINS = OEIM_DEVICE == 7020 ? 8192 : 4096;
constexpr uint32_t MAX_COUPLINGS = OEIM_DEVICE == 7020 ? 65536 : 32768;  // directed: a pair takes two

static_assert(MAX_SPINS <= 1u << reg::CORE_SPIN_ADDRESS_BITS, "each spin needs a noise address of its own");

// The couplings are compressed sparse rows: row m is entries row_ends[m - 1] to row_ends[m] - 1.
struct Memory {
    uint32_t row_ends[MAX_SPINS];
    int32_t fields[MAX_SPINS];
    uint16_t columns[MAX_COUPLINGS];
    int16_t weights[MAX_COUPLINGS];
    int32_t quantiles[reg::CORE_QUANTILE_KNOTS];
    int16_t amplitudes[2][MAX_SPINS];  // `analog` reads one bank and writes the other
    bool bank;                         // the one that holds the last completed iteration
};

}  // namespace oeim
