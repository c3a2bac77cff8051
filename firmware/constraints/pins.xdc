# Pins of the Red Pitaya STEMlab 125-14, the same on the 7010 and the 7020. An XDC file cannot hold loops.

# ADC clock and duty-cycle stabiliser
set_property IOSTANDARD DIFF_HSTL_I_18 [get_ports {adc_clk_p_i adc_clk_n_i}]
set_property PACKAGE_PIN U18 [get_ports adc_clk_p_i]
set_property PACKAGE_PIN U19 [get_ports adc_clk_n_i]
set_property -dict {IOSTANDARD LVCMOS18 SLEW FAST DRIVE 8} [get_ports adc_cdcs_o]
set_property PACKAGE_PIN V18 [get_ports adc_cdcs_o]

# IN1
set_property IOSTANDARD LVCMOS18 [get_ports {adc1_i[*]}]
set_property PACKAGE_PIN Y17 [get_ports {adc1_i[0]}]
set_property PACKAGE_PIN W16 [get_ports {adc1_i[1]}]
set_property PACKAGE_PIN Y16 [get_ports {adc1_i[2]}]
set_property PACKAGE_PIN W15 [get_ports {adc1_i[3]}]
set_property PACKAGE_PIN W14 [get_ports {adc1_i[4]}]
set_property PACKAGE_PIN Y14 [get_ports {adc1_i[5]}]
set_property PACKAGE_PIN W13 [get_ports {adc1_i[6]}]
set_property PACKAGE_PIN V12 [get_ports {adc1_i[7]}]
set_property PACKAGE_PIN V13 [get_ports {adc1_i[8]}]
set_property PACKAGE_PIN T14 [get_ports {adc1_i[9]}]
set_property PACKAGE_PIN T15 [get_ports {adc1_i[10]}]
set_property PACKAGE_PIN V15 [get_ports {adc1_i[11]}]
set_property PACKAGE_PIN T16 [get_ports {adc1_i[12]}]
set_property PACKAGE_PIN V16 [get_ports {adc1_i[13]}]

# IN2
set_property IOSTANDARD LVCMOS18 [get_ports {adc2_i[*]}]
set_property PACKAGE_PIN R18 [get_ports {adc2_i[0]}]
set_property PACKAGE_PIN P16 [get_ports {adc2_i[1]}]
set_property PACKAGE_PIN P18 [get_ports {adc2_i[2]}]
set_property PACKAGE_PIN N17 [get_ports {adc2_i[3]}]
set_property PACKAGE_PIN R19 [get_ports {adc2_i[4]}]
set_property PACKAGE_PIN T20 [get_ports {adc2_i[5]}]
set_property PACKAGE_PIN T19 [get_ports {adc2_i[6]}]
set_property PACKAGE_PIN U20 [get_ports {adc2_i[7]}]
set_property PACKAGE_PIN V20 [get_ports {adc2_i[8]}]
set_property PACKAGE_PIN W20 [get_ports {adc2_i[9]}]
set_property PACKAGE_PIN W19 [get_ports {adc2_i[10]}]
set_property PACKAGE_PIN Y19 [get_ports {adc2_i[11]}]
set_property PACKAGE_PIN W18 [get_ports {adc2_i[12]}]
set_property PACKAGE_PIN Y18 [get_ports {adc2_i[13]}]

# DAC data
set_property -dict {IOSTANDARD LVCMOS33 SLEW SLOW DRIVE 8} [get_ports {dac_data_o[*]}]
set_property PACKAGE_PIN M19 [get_ports {dac_data_o[0]}]
set_property PACKAGE_PIN M20 [get_ports {dac_data_o[1]}]
set_property PACKAGE_PIN L19 [get_ports {dac_data_o[2]}]
set_property PACKAGE_PIN L20 [get_ports {dac_data_o[3]}]
set_property PACKAGE_PIN K19 [get_ports {dac_data_o[4]}]
set_property PACKAGE_PIN J19 [get_ports {dac_data_o[5]}]
set_property PACKAGE_PIN J20 [get_ports {dac_data_o[6]}]
set_property PACKAGE_PIN H20 [get_ports {dac_data_o[7]}]
set_property PACKAGE_PIN G19 [get_ports {dac_data_o[8]}]
set_property PACKAGE_PIN G20 [get_ports {dac_data_o[9]}]
set_property PACKAGE_PIN F19 [get_ports {dac_data_o[10]}]
set_property PACKAGE_PIN F20 [get_ports {dac_data_o[11]}]
set_property PACKAGE_PIN D20 [get_ports {dac_data_o[12]}]
set_property PACKAGE_PIN D19 [get_ports {dac_data_o[13]}]

# DAC control
set_property -dict {IOSTANDARD LVCMOS33 SLEW FAST DRIVE 8} [get_ports {dac_wrt_o dac_sel_o dac_clk_o dac_rst_o}]
set_property PACKAGE_PIN M17 [get_ports dac_wrt_o]
set_property PACKAGE_PIN N16 [get_ports dac_sel_o]
set_property PACKAGE_PIN M18 [get_ports dac_clk_o]
set_property PACKAGE_PIN N15 [get_ports dac_rst_o]

# Header E1: the trigger on DIO0_P, and the stop input on DIO7_P, away from its edges
set_property -dict {IOSTANDARD LVCMOS33 SLEW FAST DRIVE 8} [get_ports trigger_o]
set_property PACKAGE_PIN G17 [get_ports trigger_o]
set_property -dict {IOSTANDARD LVCMOS33 PULLUP TRUE} [get_ports stop_n_i]
set_property PACKAGE_PIN M14 [get_ports stop_n_i]

# LEDs 0 to 3: locked, armed, busy, fault
set_property -dict {IOSTANDARD LVCMOS33 SLEW SLOW DRIVE 4} [get_ports {led_o[*]}]
set_property PACKAGE_PIN F16 [get_ports {led_o[0]}]
set_property PACKAGE_PIN F17 [get_ports {led_o[1]}]
set_property PACKAGE_PIN G15 [get_ports {led_o[2]}]
set_property PACKAGE_PIN H15 [get_ports {led_o[3]}]
