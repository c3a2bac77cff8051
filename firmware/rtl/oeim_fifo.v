`include "registers.vh"

// A queue between two clocks. It has no `full`: oeim_streams never lets more words in flight than it holds.
// A cleared pointer jumps by several bits, so clear one side only while the other ignores it.
module oeim_fifo #(
    parameter WIDTH = 1
) (
    input  wire             write_clk,
    input  wire             write_clear,
    input  wire             write,
    input  wire [WIDTH-1:0] write_data,

    input  wire             read_clk,
    input  wire             read_clear,
    input  wire             read,
    output wire             read_valid,
    output wire [WIDTH-1:0] read_data
);
  localparam BITS = $clog2(`FRONTEND_WORDS_IN_FLIGHT);

  function [BITS:0] gray(input [BITS:0] count);
    gray = count ^ (count >> 1);
  endfunction

  (* ram_style = "distributed" *) reg [WIDTH-1:0] memory[0:(1<<BITS)-1];
  reg  [BITS:0] written = 0;
  reg  [BITS:0] written_gray = 0;
  reg  [BITS:0] taken = 0;
  wire [BITS:0] written_gray_synced;

  always @(posedge write_clk) if (write) memory[written[BITS-1:0]] <= write_data;

  always @(posedge write_clk)
    if (write_clear) begin
      written      <= 0;
      written_gray <= 0;
    end else if (write) begin
      written      <= written + 1'b1;
      written_gray <= gray(written + 1'b1);
    end

  oeim_sync #(.WIDTH(BITS + 1)) pointer (.clk(read_clk), .foreign(written_gray), .synced(written_gray_synced));

  always @(posedge read_clk)
    if (read_clear) taken <= 0;
    else if (read) taken <= taken + 1'b1;

  assign read_valid = gray(taken) != written_gray_synced;
  assign read_data  = memory[taken[BITS-1:0]];
endmodule
