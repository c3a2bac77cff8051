`include "registers.vh"

// The AXI4-Lite registers of frontend.toml. Every access completes without error, since a bus error kills the
// process that caused it: other addresses read zero and ignore writes.
module oeim_registers #(
    parameter [31:0] DEVICE = 7010
) (
    input wire clk,
    input wire reset,

    input  wire [15:0] awaddr,
    input  wire        awvalid,
    input  wire [31:0] wdata,
    input  wire [3:0]  wstrb,
    input  wire        wvalid,
    output reg         write_ready = 1'b0,  // for address and data together
    output reg         bvalid = 1'b0,
    input  wire        bready,
    input  wire [15:0] araddr,
    input  wire        arvalid,
    output reg         arready = 1'b0,
    output reg  [31:0] rdata = 0,
    output reg         rvalid = 1'b0,
    input  wire        rready,

    input  wire        locked,
    input  wire        armed,
    input  wire        busy,
    input  wire        stop_pin,
    input  wire [5:0]  halt_cause,
    input  wire [31:0] slots,
    input  wire [31:0] late_slots,
    output reg         arm = 1'b0,
    output reg         stop = 1'b0,
    output reg         kick = 1'b0,
    output reg  [31:0] slot_clocks,
    output reg  [31:0] sample_delay,
    output reg  [31:0] average_log2,
    output reg  [31:0] watchdog_clocks
);
  localparam [15:0] WORD = 16'hFFFC;

  wire [31:0] write_offset = {16'd0, awaddr & WORD};
  wire [31:0] read_offset = {16'd0, araddr & WORD};
  wire command = write_ready && write_offset == `FRONTEND_COMMAND && wstrb[0];

  always @(posedge clk) begin
    write_ready <= !reset && awvalid && wvalid && !write_ready && !bvalid;
    bvalid      <= !reset && (write_ready || (bvalid && !bready));
    arready     <= !reset && arvalid && !arready && !rvalid;
    rvalid      <= !reset && (arready || (rvalid && !rready));

    arm  <= command && wdata[`FRONTEND_COMMAND_ARM_SHIFT];
    stop <= command && wdata[`FRONTEND_COMMAND_STOP_SHIFT];
    kick <= command && wdata[`FRONTEND_COMMAND_KICK_SHIFT];
  end

  integer lane;
  always @(posedge clk)
    if (reset) begin
      slot_clocks     <= `FRONTEND_SLOT_CLOCKS_RESET;
      sample_delay    <= `FRONTEND_SAMPLE_DELAY_RESET;
      average_log2    <= `FRONTEND_AVERAGE_LOG2_RESET;
      watchdog_clocks <= `FRONTEND_WATCHDOG_CLOCKS_RESET;
    end else
      for (lane = 0; lane < 4; lane = lane + 1)
        if (write_ready && wstrb[lane])
          case (write_offset)
            `FRONTEND_SLOT_CLOCKS:     slot_clocks[8*lane+:8] <= wdata[8*lane+:8];
            `FRONTEND_SAMPLE_DELAY:    sample_delay[8*lane+:8] <= wdata[8*lane+:8];
            `FRONTEND_AVERAGE_LOG2:    average_log2[8*lane+:8] <= wdata[8*lane+:8];
            `FRONTEND_WATCHDOG_CLOCKS: watchdog_clocks[8*lane+:8] <= wdata[8*lane+:8];
            default: ;
          endcase

  reg [31:0] status;
  always @* begin
    status = 0;
    status[`FRONTEND_STATUS_LOCKED_SHIFT]   = locked;
    status[`FRONTEND_STATUS_ARMED_SHIFT]    = armed;
    status[`FRONTEND_STATUS_BUSY_SHIFT]     = busy;
    status[`FRONTEND_STATUS_STOP_PIN_SHIFT] = stop_pin;
  end

  always @(posedge clk)
    if (arready)
      case (read_offset)
        `FRONTEND_ID:              rdata <= `FRONTEND_MAGIC;
        `FRONTEND_MAP_HASH:        rdata <= `MAP_HASH;
        `FRONTEND_DEVICE:          rdata <= DEVICE;
        `FRONTEND_STATUS:          rdata <= status;
        `FRONTEND_HALT_CAUSE:      rdata <= {26'd0, halt_cause};
        `FRONTEND_SLOT_CLOCKS:     rdata <= slot_clocks;
        `FRONTEND_SAMPLE_DELAY:    rdata <= sample_delay;
        `FRONTEND_AVERAGE_LOG2:    rdata <= average_log2;
        `FRONTEND_WATCHDOG_CLOCKS: rdata <= watchdog_clocks;
        `FRONTEND_SLOTS:           rdata <= slots;
        `FRONTEND_LATE_SLOTS:      rdata <= late_slots;
        default:                   rdata <= 0;
      endcase
endmodule
