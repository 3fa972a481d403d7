# Places for databases: files, the raw device of this run, and loop devices of a test's own.

proc tool {args} {
    exec $::build/onewrite {*}$args 2>@1
}

proc on_device {} {
    expr {$::vfs eq "onewrite" && [getenv OW_TEST_DEVICE] ne ""}
}

# A path for a new database. It is checked when the test ends, and must be a container by then.
proc fresh_file {{folder ""}} {
    set path [expr {$folder eq "" ? $::dir : $folder}]/[unique test].db
    checked $path
}

# As fresh_file, but a test's first one is on the medium of this run.
proc fresh {} {
    set device [getenv OW_TEST_DEVICE]
    if {![on_device] || $device in $::containers} {
        return [fresh_file]
    }
    tool format --force $device
    checked $device
}

# A place for named databases: a container, or a real folder on the stock VFS.
proc fresh_folder {} {
    set path [fresh]
    if {$::vfs ne "onewrite"} {
        file mkdir $path
    } elseif {![on_device]} {
        write_file $path ""
    }
    return $path
}

proc checked {path} {
    if {$::vfs eq "onewrite"} {
        lappend ::containers $path
    }
    return $path
}

proc check_containers {} {
    foreach path $::containers {
        tool check $path
    }
}

proc patch_file {path offset bytes} {
    set channel [open $path r+b]
    seek $channel $offset
    puts -nonewline $channel $bytes
    close $channel
}

# A plain copy, as an application's backup would take it. cp is another process because closing a
# descriptor in this one would drop the stock VFS's locks.
proc copy_of {path} {
    set copy [fresh_file]
    exec cp --sparse=always $path $copy
    return $copy
}

proc need_loop_devices {} {
    if {[exec id -u] != 0} {
        skip "needs root"
    }
    if {[catch {exec losetup --find}]} {
        skip "this machine offers no loop device"
    }
}

proc loop_device {size args} {
    set image $::dir/[unique image]
    exec truncate --size $size $image
    set device [exec losetup --find --show {*}$args $image]
    defer [list exec losetup --detach $device]
    return $device
}

proc formatted_device {size args} {
    set device [loop_device $size {*}$args]
    tool format $device
    checked $device
}

# Mounts on a new folder and returns it.
proc mounted {args} {
    set folder $::dir/[unique mount]
    file mkdir $folder
    exec mount {*}$args $folder 2>@1
    defer [list exec umount $folder]
    return $folder
}

proc ext4_on {device} {
    exec mkfs.ext4 -q -m 0 -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 $device
    mounted $device
}

# By how much the script moves the kernel's counters for a loop device.
proc device_cost {device script} {
    set path /sys/block/[file tail $device]/stat
    set before [read_file $path]
    uplevel 1 $script
    set moved [lmap old $before new [read_file $path] {expr {$new - $old}}]
    # A flush that carries no data counts as a write request too.
    dict create requests [lindex $moved 4] bytes [expr {512 * [lindex $moved 6]}] \
        discarded_bytes [expr {512 * [lindex $moved 13]}] flushes [lindex $moved 15]
}

# The shared-memory segments that a process has mapped.
proc segments {{peer here}} {
    set maps [read_file /proc/[expr {$peer eq "here" ? [pid] : [pid $peer]}]/maps]
    lsort -unique [regexp -all -inline {/dev/shm/onewrite-\S+} $maps]
}
