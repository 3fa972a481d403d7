# Another process: evaluates each script that arrives on standard input, and answers.
source [file dirname [info script]]/load.tcl

while {[gets stdin request] >= 0} {
    send_line stdout [list [catch {uplevel #0 [decode_line $request]} answer] $answer]
}
