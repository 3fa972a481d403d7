SUITES += blockdev
BLOCKDEV_BIN := $(BUILD)/test/blockdev
BLOCKDEV_TESTS := $(addprefix $(BLOCKDEV_BIN)/,barriers contract deny emmc faults probe)
BLOCKDEV_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard test/blockdev/*.c))
.SECONDARY: $(BLOCKDEV_OBJ)

$(BLOCKDEV_BIN)/%: $(BUILD)/obj/test/blockdev/%.o $(BUILD)/obj/test/blockdev/rig.o \
		$(BUILD)/libonewrite.a
	@mkdir -p $(@D)
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $(BLOCKDEV_WRAP:%=-Wl,--wrap=%) $(filter %.o,$^) \
		$(BUILD)/libonewrite.a -lsqlite3 $(OW_LIBS) -o $@

$(BLOCKDEV_BIN)/faults: BLOCKDEV_WRAP = open64 pread64 pwrite64 pwritev64 fdatasync msync \
	fallocate64
$(BLOCKDEV_BIN)/emmc: BLOCKDEV_WRAP = ioctl ow_mmc_locate fdatasync msync
$(BLOCKDEV_BIN)/emmc: $(BUILD)/obj/test/blockdev/card.o

.PHONY: test-blockdev measure-backends
test-blockdev: all $(BLOCKDEV_TESTS)
	@status=0; test/blockdev/run.sh $(BLOCKDEV_BIN) $(URING) $(PMEM) || status=1; \
		test/blockdev/filesystems.sh $(BUILD) || status=1; exit $$status

measure-backends: $(BLOCKDEV_BIN)/measure
	@test/blockdev/measure.sh $<
