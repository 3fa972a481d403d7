# The power-cut simulator; docs/durability.md says what it does.
SIM_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard test/sim/*.c))
SIM_WRAPPED := ow_dev_open ow_store_open ow_random malloc calloc realloc strdup free open64 mmap64 munmap \
	fallocate64
SIM_LDFLAGS = $(SIM_WRAPPED:%=-Wl,--wrap=%) -lsqlite3 $(OW_LIBS)

$(BUILD)/sim: $(SIM_OBJ) $(BUILD)/libonewrite.a
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $^ $(SIM_LDFLAGS) -o $@
