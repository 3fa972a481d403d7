# SQLite's own Tcl tests on onewrite; see docs/upstream-tests.md. FILES="wal pager*" narrows a run.
SUITES += upstream
.PHONY: test-upstream test-upstream-full test-upstream-stock

UPSTREAM_VERSION := $(shell cat sqlite-version)
UPSTREAM := $(BUILD)/upstream/$(UPSTREAM_VERSION)
UPSTREAM_OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard test/upstream/*.c))
UPSTREAM_WRAPPED := store_open store_retain store_close read size write resize commit
UPSTREAM_OPTIONS := COLUMN_METADATA DBSTAT_VTAB FTS4 RTREE SNAPSHOT UNLOCK_NOTIFY
UPSTREAM_TCL = $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags tcl 2>/dev/null))
UPSTREAM_RUN = set -f; tclsh test/upstream/run.tcl $(UPSTREAM)
TIDY_FLAGS += $(UPSTREAM_TCL)

$(UPSTREAM)/source/VERSION:
	test/upstream/fetch.sh $(UPSTREAM_VERSION) $(@D)

# SQLite's build gets none of this make's variables: its CFLAGS and BUILD are not ours.
$(UPSTREAM)/fixture/libfixture.a: $(UPSTREAM)/source/VERSION test/upstream/fixture.make
	rm -rf $(@D)
	mkdir -p $(@D)
	cd $(@D) && { env -i PATH="$$PATH" sh -c '../source/configure --disable-shared CC="$(CC)" \
		CFLAGS="$(UPSTREAM_OPTIONS:%=-DSQLITE_ENABLE_%)" && \
		make -j2 -f Makefile -f "$(CURDIR)/test/upstream/fixture.make" libfixture.a' \
		>build.log 2>&1 || { tail -n 20 build.log; false; }; }

$(UPSTREAM_OBJ): OW_CPPFLAGS += $(UPSTREAM_TCL)

$(UPSTREAM)/testfixture: $(UPSTREAM_OBJ) $(BUILD)/libonewrite.a $(UPSTREAM)/fixture/libfixture.a
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $(UPSTREAM_WRAPPED:%=-Wl,--wrap=ow_%) $^ \
		$(shell $(PKG_CONFIG) --libs tcl) $(OW_LIBS) -lz -lm -o $@

test-upstream: $(UPSTREAM)/testfixture
	@$(UPSTREAM_RUN) quick $(FILES)

test-upstream-full: $(UPSTREAM)/testfixture
	@$(UPSTREAM_RUN) full $(FILES)

test-upstream-stock: $(UPSTREAM)/testfixture
	@$(UPSTREAM_RUN) stock $(FILES)
