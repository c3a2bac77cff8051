# The ADC's clock. Vivado derives the PLL's outputs from it, and the processor's IP defines the bus clock, clk_fpga_0.
create_clock -name adc_clk -period 8.000 [get_ports adc_clk_p_i]

# The board vendor's figure. No minimum is published, so hold is not analysed on these pins.
set_input_delay -clock adc_clk -max 3.400 [get_ports {adc1_i[*] adc2_i[*]}]

set_false_path -from [get_ports stop_n_i]
set_false_path -to [get_ports {led_o[*] trigger_o}]

# The DAC pins have no output delays: each leaves from its own I/O register, and the PLL's phases set their order.
