`include "registers.vh"

// A checked copy of the timing registers. It holds still while armed, so the converter clock may read it directly.
module oeim_timing (
    input wire        clk,
    input wire        load,
    input wire [31:0] slot_clocks,
    input wire [31:0] sample_delay,
    input wire [31:0] average_log2,

    output reg  [15:0] slot_last = 0,
    output reg  [15:0] window_first = 0,
    output wire [15:0] window_last,
    output reg  [3:0]  window_log2 = 0,
    output reg         usable = 1'b0  // two clocks after `load`
);
  reg [16:0] window_last_wide = 0;
  reg in_range = 1'b0;

  assign window_last = window_last_wide[15:0];

  always @(posedge clk) begin
    if (load) begin
      slot_last        <= slot_clocks[15:0] - 1'b1;
      window_first     <= sample_delay[15:0];
      window_last_wide <= {1'b0, sample_delay[15:0]} + ~(17'h1FFFF << average_log2[3:0]);
      window_log2      <= average_log2[3:0];
      in_range         <= slot_clocks >= `FRONTEND_MIN_SLOT_CLOCKS && slot_clocks <= `FRONTEND_MAX_SLOT_CLOCKS &&
                          sample_delay[31:16] == 0 && average_log2 <= `FRONTEND_MAX_AVERAGE_LOG2;
    end
    usable <= in_range && window_last_wide <= {1'b0, slot_last};
  end
endmodule
