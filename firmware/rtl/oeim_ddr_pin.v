// An output pin with one value for each half of the clock. It has no reset, which would drive the DAC to full scale.
module oeim_ddr_pin #(
    parameter [0:0] INITIAL = 1'b0
) (
    input  wire clk,
    input  wire when_high,
    input  wire when_low,
    output wire pin
);
  ODDR #(.DDR_CLK_EDGE("SAME_EDGE"), .INIT(INITIAL)) register (
      .C(clk), .CE(1'b1), .D1(when_high), .D2(when_low), .R(1'b0), .S(1'b0), .Q(pin)
  );
endmodule
