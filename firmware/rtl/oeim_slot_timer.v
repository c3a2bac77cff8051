// Holds each word on the DAC for one slot and marks the window in which it is read back.
// The timing inputs come from the bus clock, and change only while `run` is low.
module oeim_slot_timer (
    input wire        clk,
    input wire        run,
    input wire [15:0] slot_last,  // these three count clocks from the slot's start
    input wire [15:0] window_first,
    input wire [15:0] window_last,

    input  wire        word_valid,
    input  wire [13:0] word_value,
    input  wire        word_first,
    input  wire        word_last,
    output wire        word_taken,

    output reg  [13:0] dac = 0,
    output reg         trigger = 1'b0,
    output reg         late = 1'b0,
    output wire        window_opens,
    output wire        window_closes
);
  reg        in_slot = 1'b0;
  reg        ends_run = 1'b0;
  reg        overdue = 1'b0;
  reg [15:0] phase = 0;

  wire slot_ends = in_slot && phase == slot_last;
  assign word_taken    = run && word_valid && (slot_ends || !in_slot);
  assign window_opens  = phase == window_first;
  assign window_closes = in_slot && phase == window_last;

  always @(posedge clk) phase <= slot_ends || !in_slot ? 16'd0 : phase + 1'b1;

  always @(posedge clk)
    if (!run) begin
      dac     <= 0;
      trigger <= 1'b0;
      in_slot <= 1'b0;
      overdue <= 1'b0;
    end else if (word_taken) begin
      dac      <= word_value;
      trigger  <= word_first;
      late     <= overdue && !word_first;
      ends_run <= word_last;
      in_slot  <= 1'b1;
      overdue  <= 1'b0;
    end else if (slot_ends) begin
      if (ends_run) dac <= 0;
      trigger <= 1'b0;
      in_slot <= 1'b0;
      overdue <= !ends_run;
    end
endmodule
