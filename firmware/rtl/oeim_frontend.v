// The converter front end: the Red Pitaya's pins on one side, registers and the core's two streams on the other.
// firmware/registers/frontend.toml is its specification.
//
// Vivado takes this file as a module reference. So it is plain Verilog, uses no macros, and names each bus signal's
// role. Board pins end in _i or _o, which keeps Vivado from inferring clock and reset interfaces on them.
module oeim_frontend #(
    parameter integer DEVICE = 7010
) (
    (* X_INTERFACE_INFO = "xilinx.com:signal:clock:1.0 aclk CLK" *)
    (* X_INTERFACE_PARAMETER = "ASSOCIATED_BUSIF s_axi:s_axis_dac:m_axis_adc, ASSOCIATED_RESET aresetn" *)
    input  wire        aclk,
    (* X_INTERFACE_INFO = "xilinx.com:signal:reset:1.0 aresetn RST" *)
    (* X_INTERFACE_PARAMETER = "POLARITY ACTIVE_LOW" *)
    input  wire        aresetn,

    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi AWADDR" *)
    (* X_INTERFACE_PARAMETER = "PROTOCOL AXI4LITE" *)
    input  wire [15:0] s_axi_awaddr,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi AWVALID" *)
    input  wire        s_axi_awvalid,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi AWREADY" *)
    output wire        s_axi_awready,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi WDATA" *)
    input  wire [31:0] s_axi_wdata,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi WSTRB" *)
    input  wire [3:0]  s_axi_wstrb,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi WVALID" *)
    input  wire        s_axi_wvalid,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi WREADY" *)
    output wire        s_axi_wready,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi BRESP" *)
    output wire [1:0]  s_axi_bresp,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi BVALID" *)
    output wire        s_axi_bvalid,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi BREADY" *)
    input  wire        s_axi_bready,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi ARADDR" *)
    input  wire [15:0] s_axi_araddr,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi ARVALID" *)
    input  wire        s_axi_arvalid,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi ARREADY" *)
    output wire        s_axi_arready,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi RDATA" *)
    output wire [31:0] s_axi_rdata,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi RRESP" *)
    output wire [1:0]  s_axi_rresp,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi RVALID" *)
    output wire        s_axi_rvalid,
    (* X_INTERFACE_INFO = "xilinx.com:interface:aximm:1.0 s_axi RREADY" *)
    input  wire        s_axi_rready,

    (* X_INTERFACE_INFO = "xilinx.com:interface:axis:1.0 s_axis_dac TDATA" *)
    input  wire [31:0] s_axis_dac_tdata,
    (* X_INTERFACE_INFO = "xilinx.com:interface:axis:1.0 s_axis_dac TVALID" *)
    input  wire        s_axis_dac_tvalid,
    (* X_INTERFACE_INFO = "xilinx.com:interface:axis:1.0 s_axis_dac TREADY" *)
    output wire        s_axis_dac_tready,

    (* X_INTERFACE_INFO = "xilinx.com:interface:axis:1.0 m_axis_adc TDATA" *)
    output wire [31:0] m_axis_adc_tdata,
    (* X_INTERFACE_INFO = "xilinx.com:interface:axis:1.0 m_axis_adc TVALID" *)
    output wire        m_axis_adc_tvalid,
    (* X_INTERFACE_INFO = "xilinx.com:interface:axis:1.0 m_axis_adc TREADY" *)
    input  wire        m_axis_adc_tready,

    input  wire        adc_clk_p_i,
    input  wire        adc_clk_n_i,
    input  wire [13:0] adc1_i,
    input  wire [13:0] adc2_i,
    output wire        adc_cdcs_o,
    output wire [13:0] dac_data_o,
    output wire        dac_sel_o,
    output wire        dac_wrt_o,
    output wire        dac_clk_o,
    output wire        dac_rst_o,
    input  wire        stop_n_i,
    output wire        trigger_o,
    output wire [3:0]  led_o
);
  // On the bus clock, which always runs.

  wire reset = !aresetn;
  wire arm, stop, kick, arming, clear, armed, busy, locked, stop_pin, timing_usable;
  wire [5:0] halt_cause;
  wire [31:0] slot_clocks, sample_delay, average_log2, watchdog_clocks, slots, late_slots;
  wire [15:0] slot_last, window_first, window_last;
  wire [3:0] window_log2;
  wire sent_valid, returned_valid, returned_taken;
  wire [15:0] sent;      // {last, first, value}
  wire [28:0] returned;  // {late, adc2, adc1}

  assign s_axi_wready = s_axi_awready;
  assign s_axi_bresp  = 2'b00;
  assign s_axi_rresp  = 2'b00;
  assign adc_cdcs_o   = 1'b1;
  assign led_o        = {|halt_cause[5:1], busy, armed, locked};

  oeim_registers #(.DEVICE(DEVICE)) registers (
      .clk(aclk), .reset(reset),
      .awaddr(s_axi_awaddr), .awvalid(s_axi_awvalid), .wdata(s_axi_wdata), .wstrb(s_axi_wstrb), .wvalid(s_axi_wvalid),
      .write_ready(s_axi_awready), .bvalid(s_axi_bvalid), .bready(s_axi_bready),
      .araddr(s_axi_araddr), .arvalid(s_axi_arvalid), .arready(s_axi_arready),
      .rdata(s_axi_rdata), .rvalid(s_axi_rvalid), .rready(s_axi_rready),
      .locked(locked), .armed(armed), .busy(busy), .stop_pin(stop_pin), .halt_cause(halt_cause),
      .slots(slots), .late_slots(late_slots), .arm(arm), .stop(stop), .kick(kick),
      .slot_clocks(slot_clocks), .sample_delay(sample_delay), .average_log2(average_log2),
      .watchdog_clocks(watchdog_clocks)
  );

  oeim_guard guard (
      .clk(aclk), .reset(reset), .arm(arm), .stop(stop), .kick(kick), .watchdog_clocks(watchdog_clocks),
      .stop_n_pin(stop_n_i), .locked(locked), .timing_usable(timing_usable), .busy(busy), .progress(returned_taken),
      .arming(arming), .clear(clear), .armed(armed), .stop_pin(stop_pin), .halt_cause(halt_cause)
  );

  oeim_timing timing (
      .clk(aclk), .load(clear), .slot_clocks(slot_clocks), .sample_delay(sample_delay), .average_log2(average_log2),
      .slot_last(slot_last), .window_first(window_first), .window_last(window_last), .window_log2(window_log2),
      .usable(timing_usable)
  );

  oeim_streams streams (
      .clk(aclk), .reset(reset), .arming(arming), .armed(armed), .clear(clear),
      .dac_tdata(s_axis_dac_tdata), .dac_tvalid(s_axis_dac_tvalid), .dac_tready(s_axis_dac_tready),
      .adc_tdata(m_axis_adc_tdata), .adc_tvalid(m_axis_adc_tvalid), .adc_tready(m_axis_adc_tready),
      .word_valid(sent_valid), .word_value(sent[13:0]), .word_first(sent[14]), .word_last(sent[15]),
      .reading_valid(returned_valid), .reading_adc1(returned[13:0]), .reading_adc2(returned[27:14]),
      .reading_late(returned[28]), .reading_taken(returned_taken),
      .busy(busy), .slots(slots), .late_slots(late_slots)
  );

  // Between the clocks. Only `timing`, which holds still, crosses elsewhere.

  wire sample_clk, write_clk, update_clk, dac_reset, run;
  wire word_valid, word_taken, reading_valid;
  wire [15:0] word;
  wire [28:0] reading;

  oeim_clocks clocks (
      .adc_clk_p(adc_clk_p_i), .adc_clk_n(adc_clk_n_i), .sample_clk(sample_clk), .write_clk(write_clk),
      .update_clk(update_clk), .dac_reset(dac_reset), .bus_clk(aclk), .locked(locked)
  );

  oeim_sync run_sync (.clk(sample_clk), .foreign(armed), .synced(run));

  oeim_fifo #(.WIDTH(16)) words (
      .write_clk(aclk), .write_clear(clear), .write(sent_valid), .write_data(sent),
      .read_clk(sample_clk), .read_clear(!run), .read(word_taken), .read_valid(word_valid), .read_data(word)
  );

  oeim_fifo #(.WIDTH(29)) readings (
      .write_clk(sample_clk), .write_clear(!run), .write(reading_valid), .write_data(reading),
      .read_clk(aclk), .read_clear(clear), .read(returned_taken), .read_valid(returned_valid), .read_data(returned)
  );

  // On the converter clock, which may be absent.

  wire trigger, late, window_opens, window_closes;
  wire [13:0] dac, adc1, adc2;

  oeim_slot_timer slot_timer (
      .clk(sample_clk), .run(run), .slot_last(slot_last), .window_first(window_first), .window_last(window_last),
      .word_valid(word_valid), .word_value(word[13:0]), .word_first(word[14]), .word_last(word[15]),
      .word_taken(word_taken), .dac(dac), .trigger(trigger), .late(late),
      .window_opens(window_opens), .window_closes(window_closes)
  );

  oeim_sampler sampler (
      .clk(sample_clk), .average_log2(window_log2), .window_opens(window_opens), .window_closes(window_closes),
      .late(late), .adc1(adc1), .adc2(adc2), .reading_valid(reading_valid),
      .reading_adc1(reading[13:0]), .reading_adc2(reading[27:14]), .reading_late(reading[28])
  );

  oeim_converters converters (
      .sample_clk(sample_clk), .write_clk(write_clk), .update_clk(update_clk), .dac_reset(dac_reset),
      .dac(dac), .adc1(adc1), .adc2(adc2), .adc1_pins(adc1_i), .adc2_pins(adc2_i), .dac_pins(dac_data_o),
      .dac_sel_pin(dac_sel_o), .dac_wrt_pin(dac_wrt_o), .dac_clk_pin(dac_clk_o), .dac_rst_pin(dac_rst_o)
  );

  oeim_ddr_pin trigger_pin (.clk(sample_clk), .when_high(trigger), .when_low(trigger), .pin(trigger_o));
endmodule
