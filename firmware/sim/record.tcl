# Stands in for Vivado and Vitis HLS: runs a script, and prints each tool command instead of carrying it out.
# tests/firmware checks the recording. Nothing is built, and no file is written, copied or deleted.
#
#   tclsh record.tcl ANSWERS SCRIPT ?-tclargs ARGUMENT ...?
#
# ANSWERS is a dictionary of what get_property returns. Each line of output is a JSON list with one entry for each
# word of a command; an entry is the word, followed by its elements as a Tcl list.

set argv [lrange [lassign $argv ::answers ::script] 1 end]
set argc [llength $argv]
set argv0 $::script

rename puts print
proc puts args {}

proc quoted {text} {return "\"[string map {\\ \\\\ \" \\\" \n \\n \t \\t} $text]\""}
proc json_list {items} {return "\[[join $items ,]\]"}

proc record {words} {
    print [json_list [lmap word $words {
        json_list [lmap text [list $word {*}[expr {[string is list $word] ? $word : {}}]] {quoted $text}]
    }]]
}

# An object is named by its kind and its name, as in bd_pins:ps7/FCLK_CLK0.
proc unknown {command args} {
    record [list $command {*}$args]
    switch -glob -- $command {
        get_property {return [dict get $::answers [lindex $args 0]]}
        get_* {return [lmap name [lindex $args end] {string cat [string range $command 4 end] : $name}]}
        create_bd_* {return [string range $command 7 end]s:[lindex $args end]}
        current_* {return [string range $command 8 end]:current}
    }
}

rename file real_file
proc file {action args} {
    if {$action in {copy delete mkdir rename}} {return [record [list file_$action {*}$args]]}
    real_file $action {*}$args
}

if {[file extension $::script] eq ".xdc"} {
    # A constraints file gets none of Tcl's control flow. Any use of it is recorded, and so found.
    set constraints [interp create -safe]
    foreach command {foreach for while if proc} {interp hide $constraints $command}
    interp alias $constraints unknown {} unknown
    interp invokehidden $constraints source $::script
} else {
    record [list start_in [pwd]]
    source $::script
}
