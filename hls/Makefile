# The feedback core. docs/fpga-core.md describes it.
#
#   make test                 the test bench, for both devices, with g++ and sanitizers
#   make ip [DEVICE=7020]     needs Vitis HLS; simulates, synthesizes and exports build/ip-7010

DEVICE    ?= 7010
BUILD     ?= build
VITIS_HLS ?= vitis_hls -f

SOURCES   := $(wildcard src/*)
FLAGS     := -std=c++14 -O1 -Wall -Wextra -Wconversion -Wshadow -Werror -Wno-unknown-pragmas
SANITIZE  := -fsanitize=address,undefined -fno-sanitize-recover=all

.PHONY: test ip clean
.DELETE_ON_ERROR:

test: $(BUILD)/test_core-7010 $(BUILD)/test_core-7020
	$(BUILD)/test_core-7010
	$(BUILD)/test_core-7020

$(BUILD)/test_core-%: test/test_core.cpp $(wildcard test/*.h) $(SOURCES)
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) $(SANITIZE) -DOEIM_DEVICE=$* -Isrc $(filter %.cpp,$^) -o $@

ip: $(BUILD)/ip-$(DEVICE)/component.xml

$(BUILD)/ip-%/component.xml: build.tcl $(wildcard test/*) $(SOURCES)
	@mkdir -p $(BUILD)
	cd $(BUILD) && OEIM_DEVICE=$* $(VITIS_HLS) "$(CURDIR)/build.tcl"
	test -f $@

clean:
	rm -rf $(BUILD)
