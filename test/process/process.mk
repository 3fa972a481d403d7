# Several processes on one container, in the Tcl harness of test/sql.
SUITES += process

.PHONY: test-process
test-process: tcl-harness first-release
	@test/sql/run $(BUILD) $(or $(FILES),$(wildcard test/process/*.test))
