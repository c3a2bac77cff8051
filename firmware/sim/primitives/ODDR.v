// Simulation stand-in for the double-rate output register, in the one mode that the front end uses.
module ODDR #(
    parameter DDR_CLK_EDGE = "OPPOSITE_EDGE",
    parameter [0:0] INIT = 1'b0
) (
    input  wire C,
    input  wire CE,
    input  wire D1,
    input  wire D2,
    input  wire R,
    input  wire S,
    output wire Q
);
  reg [1:0] halves = {2{INIT}};

  initial if (DDR_CLK_EDGE != "SAME_EDGE") $fatal(1, "only SAME_EDGE is modelled");

  always @(posedge C)
    if (R || S) halves <= {2{!R}};
    else if (CE) halves <= {D1, D2};

  assign Q = halves[C];
endmodule
