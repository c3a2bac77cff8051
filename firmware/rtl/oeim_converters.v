// The converters' pins. Both use offset binary with an inverted slope: 0 V is code 0x1FFF, and code 0 is full scale.
module oeim_converters (
    input wire sample_clk,
    input wire write_clk,
    input wire update_clk,
    input wire dac_reset,

    input  wire [13:0] dac,  // two's complement, like the next two
    output wire [13:0] adc1,
    output wire [13:0] adc2,

    input  wire [13:0] adc1_pins,
    input  wire [13:0] adc2_pins,
    output wire [13:0] dac_pins,
    output wire        dac_sel_pin,
    output wire        dac_wrt_pin,
    output wire        dac_clk_pin,
    output wire        dac_rst_pin
);
  localparam [13:0] ZERO_VOLTS = 14'h1FFF;

  // Nothing stands between the pins and these registers, so that they fit in the I/O blocks.
  (* IOB = "TRUE" *) reg [13:0] adc1_code;
  (* IOB = "TRUE" *) reg [13:0] adc2_code;

  always @(posedge sample_clk) begin
    adc1_code <= adc1_pins;
    adc2_code <= adc2_pins;
  end

  assign adc1 = adc1_code ^ ZERO_VOLTS;
  assign adc2 = adc2_code ^ ZERO_VOLTS;

  // OUT2 and OUT1 take turns on one bus. OUT2 stays at 0 V.
  wire [13:0] dac_code = dac ^ ZERO_VOLTS;

  genvar i;
  generate
    for (i = 0; i < 14; i = i + 1) begin : data
      oeim_ddr_pin #(.INITIAL(ZERO_VOLTS[i])) out (
          .clk(sample_clk), .when_high(ZERO_VOLTS[i]), .when_low(dac_code[i]), .pin(dac_pins[i])
      );
    end
  endgenerate

  oeim_ddr_pin select (.clk(sample_clk), .when_high(1'b1), .when_low(1'b0), .pin(dac_sel_pin));
  oeim_ddr_pin write (.clk(write_clk), .when_high(1'b0), .when_low(1'b1), .pin(dac_wrt_pin));
  oeim_ddr_pin update (.clk(update_clk), .when_high(1'b0), .when_low(1'b1), .pin(dac_clk_pin));
  oeim_ddr_pin #(.INITIAL(1'b1)) reset (
      .clk(sample_clk), .when_high(dac_reset), .when_low(dac_reset), .pin(dac_rst_pin)
  );
endmodule
