# CASES=PATTERN narrows these suites to the tests whose names match.
SUITES += tool
.PHONY: test-tool

run_scripts = status=0; for script in $(1); do BUILD="$(BUILD)" $$script || status=1; done; exit $$status

# The tool with a double in place of the survey, since no card is at hand.
$(BUILD)/test/onewrite-on-card: $(TOOL_OBJ) $(BUILD)/obj/test/tool/card.o $(BUILD)/libonewrite.a
	@mkdir -p $(@D)
	$(CC) $(OW_CFLAGS) $(LDFLAGS) -Wl,--wrap=ow_survey_device $^ $(TOOL_LIBS) -o $@

$(BUILD)/test/dbpage.so: test/tool/dbpage.c
	@mkdir -p $(@D)
	$(COMPILE) $(LDFLAGS) -shared $< -o $@

test-tool: all first-release $(BUILD)/test/onewrite-on-card $(BUILD)/test/dbpage.so
	+@$(MAKE) -s BUILD=$(BUILD)/unit-asan CFLAGS="$(UNIT_ASAN)" $(BUILD)/unit-asan/onewrite
	@$(call run_scripts,test/tool/*.test.sh test/golden/*.test.sh)
