# The command-line tool, and the library that LD_PRELOAD puts in front of SQLite.
BACKUP_SRC := $(filter-out %/absent.c,$(wildcard tool/backup/*.c))
TOOL_SRC := $(wildcard tool/*.c tool/salvage/*.c) \
	$(if $(filter 1,$(ZSTD)),$(BACKUP_SRC),tool/backup/absent.c)
TOOL_OBJ := $(TOOL_SRC:%.c=$(BUILD)/obj/%.o)
TOOL_LIBS = -lsqlite3 $(if $(filter 1,$(ZSTD)),-lzstd) $(OW_LIBS)
PRELOAD_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard ext/preload/*.c))
PRELOAD := $(BUILD)/libonewrite-preload.so

all: $(BUILD)/onewrite $(PRELOAD)

$(BUILD)/onewrite: $(TOOL_OBJ) $(BUILD)/libonewrite.a
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $^ $(TOOL_LIBS) -o $@

$(PRELOAD): $(PRELOAD_OBJ) ext/preload/exports.map $(BUILD)/libonewrite.so
	$(CC) $(OW_CFLAGS) $(LDFLAGS) -shared -Wl,--version-script=ext/preload/exports.map \
		-Wl,-soname,$(@F) -Wl,-rpath,'$$ORIGIN' $(PRELOAD_OBJ) -L$(BUILD) -lonewrite -ldl -o $@
