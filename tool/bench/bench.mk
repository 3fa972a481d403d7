# The benchmark. docs/performance.md describes the targets.
BENCH_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard tool/bench/*.c))
BENCH_LIBS = -Wl,--wrap=ow_dev_open $(BUILD)/libonewrite.a -lsqlite3 $(OW_LIBS) -lm

all: $(BUILD)/onewrite-bench

$(BUILD)/onewrite-bench: $(BENCH_OBJ) $(BUILD)/libonewrite.a
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $(BENCH_OBJ) $(BENCH_LIBS) -o $@

FUSE_CPPFLAGS = $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags fuse3))
TIDY_FLAGS += $(FUSE_CPPFLAGS)

$(BUILD)/slow-flash: tool/bench/slow-flash/main.c $(BUILD)/obj/tool/bench/support.o
	$(CC) $(OW_CPPFLAGS) $(FUSE_CPPFLAGS) $(OW_CFLAGS) $(LDFLAGS) $^ -lfuse3 -lm -o $@

.PHONY: bench bench-docs bench-one bench-tools
SECTIONS ?= main long
PLACES ?= ext4

bench-tools:
	@scripts/install-packages scripts/packages tool/bench/packages
	+@$(FRESH_MAKE) all $(BUILD)/slow-flash

bench: bench-tools
	@BUILD=$(BUILD) tool/bench/run.sh $(SECTIONS)

bench-docs: SECTIONS = timed counted
bench-docs: bench-tools
	@BUILD=$(BUILD) tool/bench/run.sh --docs $(SECTIONS)

# make bench-one ARGS="-w tpcc -c stock-wal,onewrite-wal" [PLACES=ext4,raw] [UNDER="perf record -g"]
bench-one: bench-tools
	@BUILD=$(BUILD) tool/bench/on-devices.sh $(PLACES) $(UNDER) $(BUILD)/onewrite-bench -r 1 -t $(ARGS)
