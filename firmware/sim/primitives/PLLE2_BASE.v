// Simulation stand-in for the PLL. The harness supplies the time, and the outputs follow from it and the parameters.
// It locks 64 input clocks after a reset. If the input stops, it unlocks until the next reset, and the outputs run on
// for `coast_ps`.
module PLLE2_BASE #(
    parameter real CLKIN1_PERIOD = 0.0,
    parameter integer CLKFBOUT_MULT = 5,
    parameter integer CLKOUT0_DIVIDE = 1,
    parameter integer CLKOUT1_DIVIDE = 1,
    parameter integer CLKOUT2_DIVIDE = 1,
    parameter real CLKOUT2_PHASE = 0.0
) (
    input  wire CLKIN1,
    input  wire CLKFBIN,
    input  wire RST,
    input  wire PWRDWN,
    output wire CLKFBOUT,
    output wire LOCKED,
    output wire CLKOUT0,
    output wire CLKOUT1,
    output wire CLKOUT2,
    output wire CLKOUT3,
    output wire CLKOUT4,
    output wire CLKOUT5
);
  localparam longint INPUT_PS = longint'(CLKIN1_PERIOD * 1000.0);
  localparam longint VCO_PS = INPUT_PS / longint'(CLKFBOUT_MULT);

  longint now_ps  /*verilator public_flat_rw*/ = 0;
  longint coast_ps  /*verilator public_flat_rw*/ = 0;
  longint last_edge_ps = 0;
  reg [6:0] edges = 0;
  reg lost = 1'b0;

  function automatic wave(input longint time_ps, input longint period_ps, input real degrees);
    wave = (time_ps + period_ps - longint'(degrees / 360.0 * period_ps)) % period_ps < period_ps / 2;
  endfunction

  wire fed = now_ps - last_edge_ps < 2 * INPUT_PS;
  wire running = !PWRDWN && edges != 0 && now_ps - last_edge_ps < 2 * INPUT_PS + coast_ps;
  wire unused = CLKFBIN;

  initial if (VCO_PS < 625 || VCO_PS > 1250) $fatal(1, "the VCO must run at 800 to 1600 MHz");

  always @(posedge CLKIN1 or posedge RST)
    if (RST) begin
      edges <= 0;
      lost  <= 1'b0;
    end else begin
      last_edge_ps <= now_ps;
      if (!edges[6]) edges <= edges + 1'b1;
      if (edges != 0 && !fed) lost <= 1'b1;
    end

  assign LOCKED = edges[6] && fed && !lost;
  assign CLKFBOUT = CLKIN1;
  assign CLKOUT0 = running && wave(now_ps, VCO_PS * CLKOUT0_DIVIDE, 0.0);
  assign CLKOUT1 = running && wave(now_ps, VCO_PS * CLKOUT1_DIVIDE, 0.0);
  assign CLKOUT2 = running && wave(now_ps, VCO_PS * CLKOUT2_DIVIDE, CLKOUT2_PHASE);
  assign {CLKOUT3, CLKOUT4, CLKOUT5} = 3'b000;
endmodule
