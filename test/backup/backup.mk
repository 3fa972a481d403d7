# backup, restore, verify and history. CASES=PATTERN narrows the shell tests.
SUITES += backup
.PHONY: test-backup

BACKUP_WRAPS = -Wl,--wrap=writer_drain,--wrap=ledger_fetch

$(BUILD)/test/backup/model_test: $(BUILD)/obj/test/backup/model_test.o \
		$(filter-out %/tool/main.o,$(TOOL_OBJ)) $(BUILD)/libonewrite.a
	@mkdir -p $(@D)
	rm -f $@.a && $(AR) rcs $@.a $(filter $(TOOL_OBJ),$^)
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $(BACKUP_WRAPS) $< $@.a $(lastword $^) $(TOOL_LIBS) -o $@

test-backup: all
	+@$(MAKE) -s BUILD=$(BUILD)/unit-asan CFLAGS="$(UNIT_ASAN)" \
		$(BUILD)/unit-asan/test/backup/model_test
	@status=0; test/unit/run $(BUILD)/unit-asan/test/backup/model_test || status=1; \
		printf '%s\n' test/backup/*.test.sh | BUILD="$(BUILD)" xargs -n 1 -P 2 env || status=1; \
		exit $$status
