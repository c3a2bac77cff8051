// Runs the C++ core with its two streams handed to the caller, who passes the words to and from the front end.
#include <exception>
#include <stdexcept>

#include "oeim_core.h"

// A negative result from `send` or `receive` abandons the command, and this returns -1.
extern "C" int64_t core_execute(const uint32_t* source, int64_t source_words, uint32_t* sink, int64_t sink_words,
                                int64_t (*send)(int64_t), int64_t (*receive)()) {
    const auto checked = [](int64_t result) {
        if (result < 0) throw std::runtime_error("abandoned");
        return static_cast<uint32_t>(result);
    };
    oeim::Stream dac, adc;
    dac.on_write = [&](const uint32_t& word) { checked(send(word)); };
    adc.on_read = [&] { return checked(receive()); };
    try {
        oeim_core(source, sink, static_cast<uint32_t>(source_words), static_cast<uint32_t>(sink_words), dac, adc);
    } catch (const std::exception&) {
        return -1;
    }
    return 0;
}
