# libFuzzer targets for the parsers. `make test-fuzz FUZZ_RUNS=1000000 FUZZ_SEED=2` runs longer.
.PHONY: test-fuzz fuzzers
SUITES += fuzz

FUZZ_TARGETS := superblock record delta map directory backup
FUZZ_RUNS ?= 2500
FUZZ_SEED ?= 1
FUZZ_CFLAGS = -O1 -g -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all
FUZZ_PROGRAMS = $(FUZZ_TARGETS:%=$(BUILD)/fuzz-%)

$(FUZZ_PROGRAMS): $(BUILD)/fuzz-%: $(BUILD)/obj/test/fuzz/%.o $(BUILD)/obj/test/fuzz/forge.o \
		$(BUILD)/obj/test/fuzz/exercise.o $(STORE_SRC:%.c=$(BUILD)/obj/%.o)
	$(CC) $(OW_CFLAGS) $(LDFLAGS) -fsanitize=fuzzer $^ $(FUZZ_LIBS) $(OW_LIBS) -o $@

$(BUILD)/fuzz-backup: $(filter-out %/tool/main.o %/tool/syntax.o,$(TOOL_OBJ)) \
	$(SQLITE_SRC:%.c=$(BUILD)/obj/%.o)
$(BUILD)/fuzz-backup: FUZZ_LIBS = $(TOOL_LIBS)

fuzzers: $(FUZZ_PROGRAMS)

test-fuzz:
	+@$(MAKE) -s BUILD=$(BUILD)/fuzz CC=clang CFLAGS="$(FUZZ_CFLAGS)" URING=0 PMEM=0 fuzzers
	@test/fuzz/run $(FUZZ_RUNS) $(FUZZ_SEED) $(FUZZ_TARGETS:%=$(BUILD)/fuzz/fuzz-%)
