// Simulation stand-in for the global clock buffer.
module BUFG (
    input  wire I,
    output wire O
);
  assign O = I;
endmodule
