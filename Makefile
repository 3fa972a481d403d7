# Builds the libraries and tools into $(BUILD). Each folder's *.mk adds its own targets.
BUILD ?= build
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config
WERROR ?=

VERSION := $(shell sed -n 's/^\#define ONEWRITE_VERSION "\(.*\)"/\1/p' ext/onewrite.h)
SONAME := libonewrite.so.1

have = $(shell $(PKG_CONFIG) --exists $(1) 2>/dev/null && \
	scripts/can-link $(CC) $(CFLAGS) $(LDFLAGS) $$($(PKG_CONFIG) --libs $(1)) && echo 1 || echo 0)
ifndef URING
URING := $(call have,liburing)
endif
ifndef PMEM
PMEM := $(call have,libpmem2)
endif
ifndef ZSTD
ZSTD := $(call have,libzstd)
endif

OW_TARGET_FLAGS := $(shell scripts/target-flags $(CC) $(CPPFLAGS) $(CFLAGS))
OW_CPPFLAGS = -I. -Iext -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-DOW_HAVE_URING=$(URING) -DOW_HAVE_PMEM=$(PMEM) $(CPPFLAGS)
OW_CFLAGS = -std=c11 -Wall -Wextra -Wconversion $(WERROR) -fPIC -pthread $(CFLAGS) $(OW_TARGET_FLAGS)
OW_LIBS = -llz4 $(if $(filter 1,$(URING)),-luring) -ldl -pthread
COMPILE = $(CC) $(OW_CPPFLAGS) $(OW_CFLAGS) -MMD -MP

# The store has no SQLite in it. The code above it is built twice: for the archive it calls SQLite
# directly, and for the loadable library only through the table that the host hands over.
STORE_SRC := $(wildcard base/*.c blockdev/*.c journal/*.c journal/*/*.c)
SQLITE_SRC := $(wildcard vfs/*.c ext/*.c)
STATIC_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(STORE_SRC) $(SQLITE_SRC))
SHARED_OBJ := $(STORE_SRC:%.c=$(BUILD)/obj/%.o) $(SQLITE_SRC:%.c=$(BUILD)/loadable/%.o)

# Optional libraries are detected as make starts, so what follows an install needs a new make.
FRESH_MAKE = $(MAKE) -s --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

.PHONY: all clean demo
all: $(BUILD)/libonewrite.so $(BUILD)/libonewrite.a

# Objects depend on this stamp, so they are rebuilt when an optional library comes or goes.
FEATURES := $(BUILD)/features-uring$(URING)-pmem$(PMEM)-zstd$(ZSTD)
$(FEATURES):
	@scripts/check-build-tools $(CC) $(CPPFLAGS) $(CFLAGS)
	@mkdir -p $(@D)
	@rm -f $(BUILD)/features-*
	@touch $@

$(BUILD)/obj/%.o: %.c $(FEATURES)
	@mkdir -p $(@D)
	$(COMPILE) -c $< -o $@

$(BUILD)/loadable/%.o: %.c $(FEATURES)
	@mkdir -p $(@D)
	$(COMPILE) -DOW_LOADABLE -c $< -o $@

$(BUILD)/libonewrite.a: $(STATIC_OBJ)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/libonewrite.so: $(SHARED_OBJ) ext/exports.map
	$(CC) $(OW_CFLAGS) $(LDFLAGS) -shared -Wl,-soname,$(SONAME) -Wl,-z,nodelete \
		-Wl,--version-script=ext/exports.map $(SHARED_OBJ) $(OW_LIBS) -o $@
	ln -sf libonewrite.so $(BUILD)/$(SONAME)

demo:
	@scripts/install-packages scripts/packages
	+@$(FRESH_MAKE) all
	@scripts/demo $(BUILD)

clean:
	rm -rf $(BUILD)

include $(wildcard tool/*.mk tool/*/*.mk packaging/*.mk test/*.mk test/*/*.mk)
-include $(shell find $(BUILD) -name '*.d' 2>/dev/null)
