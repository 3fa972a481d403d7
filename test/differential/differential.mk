# Random work on onewrite and on the stock VFS. SEED=n SEEDS=count replays or extends it.
SUITES += differential

.PHONY: test-differential
test-differential: tcl-harness
	@test/sql/run $(BUILD) test/differential/random.test
