# Loads the stock sqlite3 package and, into it, the extension. For tests and their peers alike.
encoding system utf-8
set build $env(OW_TEST_BUILD)
load $build/test/aid.so Aid
package require sqlite3

sqlite3 loader :memory:
loader enable_load_extension 1
set library [expr {[info exists env(OW_TEST_LIBRARY)] ? $env(OW_TEST_LIBRARY) : "$build/libonewrite"}]
loader eval {SELECT load_extension($library)}
loader close

# A connection's life is its command's. Statements are not cached, so none outlives its call.
proc open_uri {name uri} {
    sqlite3 $name $uri -uri 1
    $name cache size 0
    $name nullvalue NULL
}

proc read_file {path} {
    set channel [open $path rb]
    try {read $channel} finally {close $channel}
}

proc write_file {path bytes} {
    set channel [open $path wb]
    try {puts -nonewline $channel $bytes} finally {close $channel}
}

proc send_line {channel value} {
    puts $channel [binary encode base64 [encoding convertto utf-8 $value]]
    flush $channel
}

proc decode_line {line} {
    encoding convertfrom utf-8 [binary decode base64 $line]
}
