# `make test` runs every suite that a .mk file adds to SUITES; `make test ONLY="sql lint"` runs some.
# A .mk whose C files need more flags to parse adds them to TIDY_FLAGS.
.PHONY: test run-suites lint test-lint format

test:
	@scripts/install-packages scripts/packages $(wildcard test/packages test/*/packages)
	+@$(FRESH_MAKE) run-suites

# Two lanes, since many suites mostly wait. What both of them need is built first; the second alone
# has the sanitized builds.
SECOND_LANE = unit sim tool backup fuzz sql lint
CHOSEN = $(or $(ONLY),$(sort $(SUITES)) lint)
run-suites: all first-release tcl-harness
	@MAKE="$(MAKE)" test/run-suites $(BUILD)/test-logs \
		$(filter-out $(SECOND_LANE),$(CHOSEN)) + $(filter $(SECOND_LANE),$(CHOSEN))

LINT = MAKE="$(MAKE)" BUILD="$(BUILD)" \
	TIDY_FLAGS="$(OW_CPPFLAGS) -std=c11 -Wall -Wextra -Wconversion $(TIDY_FLAGS)" scripts/lint

# FILES="a.c b.h" narrows both.
test-lint: lint
lint:
	+@$(LINT) $(FILES)

format:
	@$(LINT) --format $(FILES)

# Its library and tool are then in $(BUILD)/first-release/build.
.PHONY: first-release
first-release:
	@test/first-release $(BUILD)/first-release

SUITES += machinery
.PHONY: test-machinery
test-machinery:
	@test/machinery.sh
