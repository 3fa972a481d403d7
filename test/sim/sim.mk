# The power-cut simulator; docs/durability.md says what it does.
SIM_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard test/sim/*.c))
SIM_WRAPPED := ow_dev_open ow_store_open ow_random malloc calloc realloc strdup free open64 mmap64 munmap \
	fallocate64 ow_store_journal_budget opendir unlink statvfs64 getpid syscall ow_clock_ms ow_sleep_us \
	pthread_create pthread_join pthread_mutex_lock pthread_mutex_unlock pthread_once
SIM_LDFLAGS = $(SIM_WRAPPED:%=-Wl,--wrap=%) -lsqlite3 $(OW_LIBS)

$(BUILD)/sim: $(SIM_OBJ) $(BUILD)/libonewrite.a
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $^ $(SIM_LDFLAGS) -o $@

# A build in which a process can die at any basic block of the product.
$(BUILD)/obj/journal/%.o $(BUILD)/obj/vfs/%.o: OW_CFLAGS += $(SIM_TRACE)

.PHONY: test-sim soak mutants coverage
SUITES += sim

# Shares the sanitized build of the C tests.
test-sim: $(BUILD)/sim
	@test/sim/mutate --match
	+@$(MAKE) -s BUILD=$(BUILD)/unit-asan CFLAGS="$(UNIT_ASAN)" $(BUILD)/unit-asan/sim
	+@$(MAKE) -s BUILD=$(BUILD)/traced SIM_TRACE=-fsanitize-coverage=trace-pc $(BUILD)/traced/sim
	@test/sim/run $(BUILD)/sim $(BUILD)/unit-asan/sim $(BUILD)/traced/sim

SOAK_STATES ?= 1000000
SOAK_SEED ?= 1000
soak: $(BUILD)/sim
	$(BUILD)/sim -s $(SOAK_SEED) -m $(SOAK_STATES) crash all

# MUTANTS="name name" picks some. The mutant comes before the archive, and so replaces its member.
mutants: $(BUILD)/sim
	@SIM=$(BUILD)/sim COMPILE="$(CC) $(OW_CPPFLAGS) $(OW_CFLAGS)" \
		LINK="$(LDFLAGS) $(SIM_OBJ) $(BUILD)/libonewrite.a $(SIM_LDFLAGS)" test/sim/mutate $(MUTANTS)

# Of journal/ and vfs/, over the simulator, the C tests and the SQL tests.
COVERAGE = $(BUILD)/coverage
coverage:
	@scripts/install-packages <(echo gcovr)
	@find $(COVERAGE) -name '*.gcda' -delete 2>/dev/null || true
	+@$(MAKE) -s BUILD=$(COVERAGE) CFLAGS="-O1 -g --coverage" $(COVERAGE)/sim \
		$(UNIT_TESTS:%=$(COVERAGE)/%) test-sql | $(FAILURES_ONLY)
	@test/unit/run $(UNIT_TESTS:%=$(COVERAGE)/%) | $(FAILURES_ONLY)
	@test/sim/run $(COVERAGE)/sim | $(FAILURES_ONLY)
	@gcovr --filter journal/ --filter vfs/ --print-summary --txt - $(COVERAGE)
coverage: SHELL = bash
coverage: .SHELLFLAGS = -o pipefail -c
coverage: FAILURES_ONLY = sed '/^ok /d'
