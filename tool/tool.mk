# The command-line tool, and the library that LD_PRELOAD puts in front of SQLite.
TOOL_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard tool/*.c tool/salvage/*.c))
PRELOAD_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard ext/preload/*.c))
PRELOAD := $(BUILD)/libonewrite-preload.so

all: $(BUILD)/onewrite $(PRELOAD)

$(BUILD)/onewrite: $(TOOL_OBJ) $(BUILD)/libonewrite.a
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $^ -lsqlite3 $(OW_LIBS) -o $@

$(PRELOAD): $(PRELOAD_OBJ) ext/preload/exports.map $(BUILD)/libonewrite.so
	$(CC) $(OW_CFLAGS) $(LDFLAGS) -shared -Wl,--version-script=ext/preload/exports.map \
		-Wl,-soname,$(@F) -Wl,-rpath,'$$ORIGIN' $(PRELOAD_OBJ) -L$(BUILD) -lonewrite -ldl -o $@
