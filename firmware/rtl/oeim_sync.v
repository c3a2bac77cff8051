// Brings a level, or a Gray-coded count, into the domain of `clk`.
module oeim_sync #(
    parameter WIDTH = 1,
    parameter [WIDTH-1:0] INITIAL = 0
) (
    input  wire             clk,
    input  wire [WIDTH-1:0] foreign,
    output wire [WIDTH-1:0] synced
);
  (* ASYNC_REG = "TRUE" *) reg [WIDTH-1:0] caught = INITIAL;
  (* ASYNC_REG = "TRUE" *) reg [WIDTH-1:0] settled = INITIAL;

  always @(posedge clk) begin
    caught  <= foreign;
    settled <= caught;
  end

  assign synced = settled;
endmodule
