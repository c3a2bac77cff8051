# From the exported core and the front end's Verilog to OUT/oeim-DEVICE.bit and .hwh.
#
#   vivado -mode batch -source build.tcl -tclargs DEVICE CORE_IP OUT JOBS

if {[llength $argv] != 4} {error "usage: -tclargs DEVICE CORE_IP OUT JOBS"}
lassign $argv device core_ip out jobs
set parts {7010 xc7z010clg400-1 7020 xc7z020clg400-1}
if {![dict exists $parts $device]} {error "DEVICE must be 7010 or 7020, not $device"}

set firmware [file dirname [file dirname [file normalize [info script]]]]
set out [file normalize $out]
set work [file join $out vivado-$device]
set product [file join $out oeim-$device]
set deadline_minutes 240

# A failed build must not leave an older design looking like its result.
file delete $product.bit $product.hwh

create_project -force oeim $work -part [dict get $parts $device]
set_property ip_repo_paths [list [file normalize $core_ip]] [current_project]
update_ip_catalog
add_files -norecurse [lsort [glob -directory [file join $firmware rtl] *.v *.vh]]
set_property include_dirs [list [file join $firmware rtl]] [current_fileset]
update_compile_order -fileset sources_1

foreach name {pins timing crossings} {
    add_files -fileset constrs_1 -norecurse [list [file join $firmware constraints $name.xdc]]
}
# It names the processor's clock, so it waits until the IP's own constraints have been read.
set_property -dict {USED_IN_SYNTHESIS false PROCESSING_ORDER LATE} [get_files crossings.xdc]

source [file join $firmware vivado registers.tcl]
source [file join $firmware vivado block_design.tcl]

# One synthesis for all: the front end has I/O cells and an include file, which do not suit a run out of context.
set_property synth_checkpoint_mode None [get_files system.bd]
generate_target all [get_files system.bd]
make_wrapper -files [get_files system.bd] -top -import
set_property top system_wrapper [current_fileset]
update_compile_order -fileset sources_1

foreach {run options} {synth_1 {} impl_1 {-to_step write_bitstream}} {
    launch_runs $run {*}$options -jobs $jobs
    wait_on_run -timeout $deadline_minutes $run
    if {[get_property PROGRESS [get_runs $run]] ne "100%"} {
        error "$run did not finish: see [file join $work oeim.runs $run runme.log]"
    }
}

open_run impl_1
report_timing_summary -file $product-timing.txt
report_utilization -hierarchical -file $product-utilization.txt
report_cdc -details -file $product-crossings.txt

# Vivado writes a bitstream even when timing fails.
foreach check {setup hold} {
    set slack_ns [get_property SLACK [get_timing_paths -$check -max_paths 1]]
    if {![string is double -strict $slack_ns] || $slack_ns < 0} {
        error "$check timing fails, with a slack of $slack_ns ns: see $product-timing.txt"
    }
}

file copy [file join $work oeim.gen sources_1 bd system hw_handoff system.hwh] $product.hwh
file copy [file join $work oeim.runs impl_1 system_wrapper.bit] $product.bit
puts "Wrote $product.bit and $product.hwh"
