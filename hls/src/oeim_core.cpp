// The top level: three processes that run side by side, so that a slow DDR access never holds up a slot.
//
//   DDR -> fetch -> FIFO -> execute -> FIFO -> store -> DDR
#include "oeim_core.h"

#include "exchange.h"
#include "feedback.h"
#include "block_ram.h"

namespace oeim {
namespace {

using namespace reg;

static_assert(CORE_SOURCE == 0x20 && CORE_SINK == 0x30 && CORE_SOURCE_WORDS == 0x40 && CORE_SINK_WORDS == 0x48,
              "the offsets in the INTERFACE pragmas must be those of core.toml");

void load_graph(Memory& memory, uint32_t spins, uint32_t couplings, Stream& source, Ledger& ledger) {
#pragma HLS INLINE
    for (uint32_t spin = 0; spin < spins; ++spin) {
#pragma HLS PIPELINE II=1
        const uint32_t end = take(source, ledger);
        memory.row_ends[spin] = end < couplings ? end : couplings;
    }
    for (uint32_t entry = 0, word = 0; entry < couplings; ++entry) {
#pragma HLS PIPELINE II=1
        memory.columns[entry] = static_cast<uint16_t>(take_half(source, ledger, entry, word) & (MAX_SPINS - 1));
    }
}

void load_weights(Memory& memory, uint32_t spins, uint32_t couplings, Stream& source, Ledger& ledger) {
#pragma HLS INLINE
    for (uint32_t spin = 0; spin < spins; ++spin) {
#pragma HLS PIPELINE II=1
        memory.fields[spin] = sign_extend(take(source, ledger), 32);
    }
    for (uint32_t entry = 0, word = 0; entry < couplings; ++entry) {
#pragma HLS PIPELINE II=1
        memory.weights[entry] = take_half(source, ledger, entry, word);
    }
}

void load_quantiles(Memory& memory, Stream& source, Ledger& ledger) {
#pragma HLS INLINE
    for (uint32_t knot = 0; knot < CORE_QUANTILE_KNOTS; ++knot) {
#pragma HLS PIPELINE II=1
        memory.quantiles[knot] = sign_extend(take(source, ledger), 32);
    }
}

void load_state(Memory& memory, uint32_t spins, Stream& source, Ledger& ledger) {
#pragma HLS INLINE
    for (uint32_t spin = 0, word = 0; spin < spins; ++spin) {
#pragma HLS PIPELINE II=1
        memory.amplitudes[memory.bank][spin] = take_half(source, ledger, spin, word);
    }
}

void dispatch(Memory& memory, const Header& header, Stream& source, Stream& sink, Stream& dac, Stream& adc,
              Ledger& ledger) {
#pragma HLS INLINE
    const uint32_t spins = header[CORE_HEADER_SPINS], couplings = header[CORE_HEADER_COUPLINGS];
    const uint32_t command = header[CORE_HEADER_COMMAND], iterations = header[CORE_HEADER_ITERATIONS];
    if (spins > MAX_SPINS || couplings > MAX_COUPLINGS) fail(ledger, CORE_STATUS_BAD_SIZE);
    if (command == CORE_COMMAND_RUN && (spins == 0 || iterations == 0)) fail(ledger, CORE_STATUS_BAD_SIZE);
    if (failed(ledger)) return;

    switch (command) {
        case CORE_COMMAND_IDENTIFY: break;
        case CORE_COMMAND_GRAPH: load_graph(memory, spins, couplings, source, ledger); break;
        case CORE_COMMAND_WEIGHTS: load_weights(memory, spins, couplings, source, ledger); break;
        case CORE_COMMAND_QUANTILES: load_quantiles(memory, source, ledger); break;
        case CORE_COMMAND_STATE: load_state(memory, spins, source, ledger); break;
        case CORE_COMMAND_RUN: run_feedback(memory, to_settings(header), source, sink, dac, adc, ledger); break;
        case CORE_COMMAND_CAPTURE: run_capture(iterations, source, sink, dac, adc, ledger); break;
        default: fail(ledger, CORE_STATUS_BAD_COMMAND);
    }
}

// Moves whatever words a failed command left, then writes as much of the footer as the sink has room for.
void finish(uint32_t run_number, uint32_t footer_words, Stream& source, Stream& sink, Ledger& ledger) {
#pragma HLS INLINE
    if (ledger.source_left != 0 || ledger.results_left != 0) fail(ledger, CORE_STATUS_BAD_SIZE);
    while (ledger.source_left != 0) {
#pragma HLS PIPELINE II=1
        take(source, ledger);
    }
    while (ledger.results_left != 0) {
#pragma HLS PIPELINE II=1
        give(sink, ledger, 0);
    }
    uint32_t footer[CORE_FOOTER_WORDS];
    footer[CORE_FOOTER_STATUS] = ledger.status;
    footer[CORE_FOOTER_LATE_SLOTS] = ledger.late_slots;
    footer[CORE_FOOTER_SATURATED_SLOTS] = ledger.saturated_slots;
    footer[CORE_FOOTER_ADC1_CLIPPED_SLOTS] = ledger.adc1_clipped_slots;
    footer[CORE_FOOTER_ADC2_CLIPPED_SLOTS] = ledger.adc2_clipped_slots;
    for (uint32_t k = 0; k < CORE_SUM_COUNT; ++k) {
#pragma HLS UNROLL
        footer[CORE_FOOTER_SUMS + 2 * k] = static_cast<uint32_t>(ledger.sums[k]);
        footer[CORE_FOOTER_SUMS + 2 * k + 1] = static_cast<uint32_t>(ledger.sums[k] >> 32);
    }
    footer[CORE_FOOTER_MAX_SPINS] = MAX_SPINS;
    footer[CORE_FOOTER_MAX_COUPLINGS] = MAX_COUPLINGS;
    footer[CORE_FOOTER_MAP_HASH] = MAP_HASH;
    footer[CORE_FOOTER_RUN_NUMBER] = run_number;
    for (uint32_t k = 0; k < footer_words; ++k) {
#pragma HLS PIPELINE II=1
        sink.write(footer[k]);
    }
}

void execute(uint32_t source_words, uint32_t sink_words, Stream& source, Stream& sink, Stream& dac, Stream& adc) {
    static Memory memory;
#pragma HLS DISAGGREGATE variable=memory
#pragma HLS BIND_STORAGE variable=memory.row_ends type=ram_2p impl=bram
#pragma HLS BIND_STORAGE variable=memory.fields type=ram_1p impl=bram
#pragma HLS BIND_STORAGE variable=memory.columns type=ram_1p impl=bram
#pragma HLS BIND_STORAGE variable=memory.weights type=ram_1p impl=bram
#pragma HLS BIND_STORAGE variable=memory.quantiles type=ram_2p impl=bram
#pragma HLS BIND_STORAGE variable=memory.amplitudes type=ram_2p impl=bram
    const uint32_t footer_words = sink_words < CORE_FOOTER_WORDS ? sink_words : CORE_FOOTER_WORDS;
    Ledger ledger = {source_words, sink_words - footer_words, CORE_STATUS_OK, 0, 0, 0, 0, {}};
#pragma HLS ARRAY_PARTITION variable=ledger.sums type=complete
    Header header;
#pragma HLS ARRAY_PARTITION variable=header type=complete
    for (uint32_t k = 0; k < CORE_HEADER_WORDS; ++k) {
#pragma HLS PIPELINE II=1
        header[k] = take(source, ledger);
    }
    dispatch(memory, header, source, sink, dac, adc, ledger);
    finish(header[CORE_HEADER_RUN_NUMBER], footer_words, source, sink, ledger);
}

void fetch(const uint32_t* source, uint32_t words, Stream& fifo) {
    for (uint32_t k = 0; k < words; ++k) {
#pragma HLS PIPELINE II=1
        fifo.write(source[k]);
    }
}

void store(Stream& fifo, uint32_t words, uint32_t* sink) {
    for (uint32_t k = 0; k < words; ++k) {
#pragma HLS PIPELINE II=1
        sink[k] = fifo.read();
    }
}

}  // namespace
}  // namespace oeim

void oeim_core(const uint32_t* source, uint32_t* sink, uint32_t source_words, uint32_t sink_words,
               hls::stream<uint32_t>& dac, hls::stream<uint32_t>& adc) {
#pragma HLS INTERFACE m_axi port=source offset=slave bundle=gmem depth=65536
#pragma HLS INTERFACE m_axi port=sink offset=slave bundle=gmem depth=65536
#pragma HLS INTERFACE s_axilite port=source bundle=control offset=0x20
#pragma HLS INTERFACE s_axilite port=sink bundle=control offset=0x30
#pragma HLS INTERFACE s_axilite port=source_words bundle=control offset=0x40
#pragma HLS INTERFACE s_axilite port=sink_words bundle=control offset=0x48
#pragma HLS INTERFACE s_axilite port=return bundle=control
#pragma HLS INTERFACE axis port=dac
#pragma HLS INTERFACE axis port=adc
#pragma HLS DATAFLOW
    hls::stream<uint32_t> fetched("fetched"), results("results");
#pragma HLS STREAM variable=fetched depth=512
#pragma HLS STREAM variable=results depth=512
    oeim::fetch(source, source_words, fetched);
    oeim::execute(source_words, sink_words, fetched, results, dac, adc);
    oeim::store(results, sink_words, sink);
}
