# Adds a row to the container named on the command line.
package require sqlite3

# The VFS outlives the connection that loads it.
sqlite3 loader :memory:
loader enable_load_extension 1
loader eval {SELECT load_extension('libonewrite')}
loader close

sqlite3 db [expr {$argc > 0 ? [lindex $argv 0] : "app.db"}] -vfs onewrite
db eval {
    CREATE TABLE IF NOT EXISTS readings (source TEXT, celsius REAL);
    INSERT INTO readings VALUES ('tcl', 21.5);
}
puts [db onecolumn {PRAGMA onewrite_status}]
puts [db onecolumn {SELECT count(*) FROM readings}]
db close
