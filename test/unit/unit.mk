# The C tests: each *_test.c is a program. They run under AddressSanitizer with UBSan, and those
# with threads under ThreadSanitizer too. The codecs also run as they are built for users.
SUITES += unit
UNIT_TESTS := $(patsubst %.c,%,$(wildcard test/unit/*_test.c))
UNIT_ASAN = -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
UNIT_TSAN = -O1 -g -fsanitize=thread

$(UNIT_TESTS:%=$(BUILD)/%): $(BUILD)/%: $(BUILD)/obj/%.o $(BUILD)/obj/test/unit/fixture.o \
		$(BUILD)/libonewrite.a
	@mkdir -p $(@D)
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $^ -lsqlite3 $(OW_LIBS) -o $@

.PHONY: test-unit
test-unit: $(BUILD)/test/unit/codec_test
	+@$(MAKE) -s BUILD=$(BUILD)/unit-asan CFLAGS="$(UNIT_ASAN)" $(UNIT_TESTS:%=$(BUILD)/unit-asan/%)
	+@$(MAKE) -s BUILD=$(BUILD)/unit-tsan CFLAGS="$(UNIT_TSAN)" \
		$(BUILD)/unit-tsan/test/unit/thread_test
	@test/unit/run $< $(UNIT_TESTS:%=$(BUILD)/unit-asan/%) $(BUILD)/unit-tsan/test/unit/thread_test
