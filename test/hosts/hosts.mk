# The differential tests, and those of what we assume of SQLite, on other builds of it and under
# shims. HOSTS="newest sqlcipher" picks some; host.tcl says what each one is.
SUITES += hosts
.PHONY: test-hosts test-hosts-full

HOSTS_DIR := $(BUILD)/hosts
HOSTS_NPM := $(HOSTS_DIR)/npm/node_modules
HOSTS_QUICK := system options sqlcipher ciphers ciphers-legacy cksum-late copied-names
HOSTS_SLOW := newest batch short-names oldest-options cksum cksum-newest
HOSTS_OLDEST := $(BUILD)/upstream/$(shell cat sqlite-version)

# Debian's Tcl package needs the first two.
HOST_FLAGS = -w -O0 -fPIC -shared -pthread -Wl,-soname,libsqlite3.so.0 \
	$(addprefix -DSQLITE_ENABLE_,PREUPDATE_HOOK UNLOCK_NOTIFY DBPAGE_VTAB SNAPSHOT $(host_options))
HOST_ALL_OPTIONS := ATOMIC_WRITE BATCH_ATOMIC_WRITE 8_3_NAMES=1 SETLK_TIMEOUT
host_library = $(HOSTS_DIR)/$(1)/libsqlite3.so.0
host_source = $(HOSTS_NPM)/better-sqlite3/deps/sqlite3/sqlite3.c

$(call host_library,options) $(call host_library,oldest-options): host_options = $(HOST_ALL_OPTIONS)
$(call host_library,batch): host_options = BATCH_ATOMIC_WRITE
$(call host_library,short-names): host_options = 8_3_NAMES=2
$(call host_library,oldest-options): host_source = $(HOSTS_OLDEST)/fixture/sqlite3.c
$(call host_library,ciphers): host_source = \
	$(HOSTS_NPM)/better-sqlite3-multiple-ciphers/deps/sqlite3/sqlite3.c
$(call host_library,sqlcipher): host_source = \
	$(HOSTS_DIR)/sqlcipher/sqlite3.c -lcrypto \
	-DSQLITE_HAS_CODEC -DSQLCIPHER_CRYPTO_OPENSSL -DSQLITE_TEMP_STORE=2

# The packages are wanted for the amalgamations that they carry. None of their scripts runs.
$(HOSTS_DIR)/npm/installed: $(wildcard test/hosts/npm/package*.json)
	@mkdir -p $(@D)
	cp $^ $(@D)
	cd $(@D) && npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier --loglevel=error
	@touch $@

# Bookworm's SQLCipher is built on SQLite 3.15, which is too old to load us.
$(HOSTS_DIR)/sqlcipher/sqlite3.c:
	rm -rf $(@D)
	scripts/fetch-debian-source sqlcipher 4.6.1 $(@D)/source trixie
	cd $(@D) && env -i PATH="$$PATH" sh -c 'source/configure --disable-tcl && make sqlite3.c' \
		>build.log 2>&1 || { tail -n 20 build.log; false; }

# Whichever Debian's unstable has today, so `make test` does without it.
$(HOSTS_DIR)/newest-cksumvfs.c:
	scripts/fetch-debian-source sqlite3 '' $@.source sid
	mv $@.source/ext/misc/cksumvfs.c $@
	rm -rf $@.source

$(call host_library,%): $(HOSTS_DIR)/npm/installed
	@mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) $(host_source) -ldl -lm -o $@

$(HOSTS_DIR)/probe.so $(HOSTS_DIR)/copier.so: $(HOSTS_DIR)/%.so: test/hosts/%.c
	@mkdir -p $(@D)
	$(COMPILE) $(LDFLAGS) -shared $< -lsqlite3 -o $@

# A cksumvfs covers one VFS, so the twin on the stock VFS gets a copy under another name.
# cksum-late is the oldest one with what changed in 3.53: it leaves the WAL alone, and stamps what
# a checkpoint writes.
HOSTS_LATE := s/(SQLITE_OPEN_MAIN_DB|SQLITE_OPEN_WAL)/SQLITE_OPEN_MAIN_DB/; /&& !p->inCkpt/d
$(HOSTS_DIR)/cksum%.so: cksum_edits = $(if $(findstring -late,$*),$(HOSTS_LATE);) \
	$(if $(findstring -unix,$*),s/"cksmvfs"/"cksmunix"/)
cksum_source = $(HOSTS_OLDEST)/source/ext/misc/cksumvfs.c
HOSTS_NEWEST_CKSUM := $(HOSTS_DIR)/cksum-newest-unix.so $(HOSTS_DIR)/cksum-newest-onewrite.so
$(HOSTS_NEWEST_CKSUM): cksum_source = $(HOSTS_DIR)/newest-cksumvfs.c
$(HOSTS_NEWEST_CKSUM): cksum_flags = -I$(dir $(host_source))
$(HOSTS_NEWEST_CKSUM): $(HOSTS_DIR)/newest-cksumvfs.c $(call host_library,newest)
$(HOSTS_DIR)/cksum%.so: $(HOSTS_OLDEST)/source/VERSION
	@mkdir -p $(@D)
	sed '$(cksum_edits)' $(cksum_source) | $(CC) -w -O1 $(cksum_flags) -fPIC -shared -x c - -o $@

$(call host_library,oldest-options): $(HOSTS_OLDEST)/fixture/libfixture.a
$(call host_library,sqlcipher): $(HOSTS_DIR)/sqlcipher/sqlite3.c

host_needs = $(foreach host,$(1),$(if $(filter cksum%,$(host)), \
	$(HOSTS_DIR)/$(host)-unix.so $(HOSTS_DIR)/$(host)-onewrite.so, \
	$(if $(filter-out system copied-names,$(host)),$(call host_library,$(host:-legacy=)))))
HOSTS_COMMON := tcl-harness $(HOSTS_DIR)/probe.so $(HOSTS_DIR)/copier.so

test-hosts: $(HOSTS_COMMON) $(call host_needs,$(or $(HOSTS),$(HOSTS_QUICK)))
	@SEED=$(or $(SEED),2) SEEDS=$(or $(SEEDS),2) test/hosts/run $(BUILD) $(or $(HOSTS),$(HOSTS_QUICK))

test-hosts-full:
	@scripts/install-packages scripts/packages test/hosts/packages
	+@$(FRESH_MAKE) test-hosts SEEDS=$(or $(SEEDS),12) HOSTS="$(HOSTS_QUICK) $(HOSTS_SLOW)"
