# The samples in README.md and docs/. CASES=PATTERN picks pages.
SUITES += docs
.PHONY: test-docs

test-docs: tcl-harness
	@$(call run_scripts,test/docs/*.test.sh)
