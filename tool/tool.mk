# The command-line tool, and the library that LD_PRELOAD puts in front of SQLite.
TOOL_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard tool/*.c tool/salvage/*.c))

ifneq ($(and $(wildcard vfs/*.c),$(wildcard blockdev/survey*.c)),)
all: $(BUILD)/onewrite
endif

$(BUILD)/onewrite: $(TOOL_OBJ) $(BUILD)/libonewrite.a
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $^ -lsqlite3 $(OW_LIBS) -o $@
