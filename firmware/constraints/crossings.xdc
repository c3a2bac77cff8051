# The bus clock and the converter clock are unrelated, but the paths between them are not false. A Gray count is safe
# only if its bits arrive within one period, and a queue's word must be there before its count has crossed.
# Do not add set_clock_groups: it would override these limits.
set_max_delay -datapath_only -from [get_clocks clk_fpga_0] -to [get_clocks -include_generated_clocks adc_clk] 7.000
set_max_delay -datapath_only -from [get_clocks -include_generated_clocks adc_clk] -to [get_clocks clk_fpga_0] 7.000
