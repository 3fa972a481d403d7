# CASES=PATTERN narrows these suites to the tests whose names match.
SUITES += tool
.PHONY: test-tool

run_scripts = status=0; for script in $(1); do BUILD="$(BUILD)" $$script || status=1; done; exit $$status

test-tool: all
	@$(call run_scripts,test/tool/*.test.sh test/golden/*.test.sh)
