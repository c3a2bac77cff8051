// The converter clocks, made from the ADC's, and their supervision from the bus clock.
// The bus reset does not come here: parking the DAC needs these clocks to keep running.
module oeim_clocks (
    input  wire adc_clk_p,
    input  wire adc_clk_n,
    output wire sample_clk,  // 125 MHz
    output wire write_clk,   // 250 MHz
    output wire update_clk,  // 250 MHz, 45 degrees early
    output wire dac_reset,   // on sample_clk

    input  wire bus_clk,
    output reg  locked = 1'b0  // on bus_clk: the PLL is locked and the DAC has been reset since
);
  wire adc_clk, feedback, pll_locked;
  wire [5:0] pll_out;
  wire unused = &{1'b0, pll_out[5:3]};
  reg pll_reset = 1'b0;

  IBUFDS receiver (.I(adc_clk_p), .IB(adc_clk_n), .O(adc_clk));

  // No buffer in the feedback, as in the board vendor's design: this sets where in the eye ADC data are sampled.
  PLLE2_BASE #(
      .CLKIN1_PERIOD(8.0),
      .CLKFBOUT_MULT(8),
      .CLKOUT0_DIVIDE(8),
      .CLKOUT1_DIVIDE(4),
      .CLKOUT2_DIVIDE(4),
      .CLKOUT2_PHASE(-45.0)
  ) pll (
      .CLKIN1(adc_clk), .CLKFBIN(feedback), .CLKFBOUT(feedback), .RST(pll_reset), .PWRDWN(1'b0), .LOCKED(pll_locked),
      .CLKOUT0(pll_out[0]), .CLKOUT1(pll_out[1]), .CLKOUT2(pll_out[2]),
      .CLKOUT3(pll_out[3]), .CLKOUT4(pll_out[4]), .CLKOUT5(pll_out[5])
  );

  BUFG sample_buffer (.I(pll_out[0]), .O(sample_clk));
  BUFG write_buffer (.I(pll_out[1]), .O(write_clk));
  BUFG update_buffer (.I(pll_out[2]), .O(update_clk));

  // Bus clocks after the PLL gains or loses lock. A DAC in reset stops updating, so its reset waits until the park
  // code is out. A PLL that lost lock needs a reset: it gets one every 524 us until it locks.
  localparam [15:0] HOLD_DAC = 32, RELEASE_DAC = 64, ANNOUNCE = 96;

  wire has_lock;
  reg had_lock = 1'b0;
  reg hold_dac = 1'b1;
  reg [15:0] age = 0;

  oeim_sync lock_sync (.clk(bus_clk), .foreign(pll_locked), .synced(has_lock));
  oeim_sync #(.INITIAL(1'b1)) dac_reset_sync (.clk(sample_clk), .foreign(hold_dac), .synced(dac_reset));

  always @(posedge bus_clk) begin
    had_lock  <= has_lock;
    pll_reset <= !has_lock && &age[15:4];
    if (has_lock != had_lock) begin
      age    <= 0;
      locked <= 1'b0;
    end else if (!locked) begin
      age <= age + 1'b1;
      if (age == HOLD_DAC) hold_dac <= 1'b1;
      if (age == RELEASE_DAC && has_lock) hold_dac <= 1'b0;
      if (age == ANNOUNCE && has_lock) locked <= 1'b1;
    end
  end
endmodule
