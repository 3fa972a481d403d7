# The functional tests, in Tcl on the stock sqlite3 package. FILES="test/sql/wal.test" picks some.
SUITES += sql
TCL_CPPFLAGS = -isystem /usr/include/tcl
TIDY_FLAGS += $(TCL_CPPFLAGS)

$(BUILD)/test/aid.so: test/sql/harness/aid.c
	@mkdir -p $(@D)
	$(COMPILE) $(TCL_CPPFLAGS) $(LDFLAGS) -shared $< -lsqlite3 -o $@

.PHONY: tcl-harness test-sql
tcl-harness: all $(BUILD)/test/aid.so

test-sql: tcl-harness
	@test/sql/run $(BUILD) $(or $(FILES),$(wildcard test/sql/*.test))
