SUITES += packaging
.PHONY: test-packaging

test-packaging: all
	@CC="$(CC)"; export CC; $(call run_scripts,test/packaging/*.test.sh)
