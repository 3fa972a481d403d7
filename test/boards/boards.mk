# Builds for musl and other processors, and a part of the suites on each. CASES=PATTERN picks some.
SUITES += boards
BOARDS := $(BUILD)/boards

$(BOARDS)/debian/fetched: test/boards/fetch.sh test/debian.sh
	test/boards/fetch.sh $(@D)
	touch $@

$(BOARDS)/musl-root/made: test/boards/make-musl-root $(BOARDS)/debian/fetched
	+@$(FRESH_MAKE) $(UPSTREAM)/source/VERSION
	test/boards/make-musl-root $(@D) $(UPSTREAM)/source $(BOARDS)/debian/lz4
	touch $@

.PHONY: test-boards
test-boards:
	@scripts/install-packages scripts/packages test/boards/packages
	+@$(FRESH_MAKE) all $(BOARDS)/musl-root/made
	@BUILD="$(BUILD)" test/boards/boards.test.sh
