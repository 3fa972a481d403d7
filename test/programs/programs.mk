# The preload, and real programs under it. CASES=PATTERN narrows a run.
SUITES += programs
.PHONY: test-programs test-programs-slow

test-programs: all
	@CC="$(CC)"; export CC; $(call run_scripts,test/programs/*.test.sh)

test-programs-slow:
	@scripts/install-packages scripts/packages test/programs/packages test/programs/slow/packages
	+@$(FRESH_MAKE) all
	@CC="$(CC)"; export CC; $(call run_scripts,test/programs/slow/*.test.sh)
