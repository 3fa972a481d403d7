SUITES += bench
.PHONY: test-bench

$(BUILD)/test/bench-parts: $(BUILD)/obj/test/bench/parts.o $(filter-out %/main.o,$(BENCH_OBJ)) \
		$(BUILD)/libonewrite.a
	@mkdir -p $(@D)
	$(CC) $(OW_CFLAGS) $(LDFLAGS) $(filter %.o,$^) $(BENCH_LIBS) -o $@

test-bench: all $(BUILD)/test/bench-parts $(BUILD)/slow-flash
	@$(BUILD)/test/bench-parts
	@test/bench/smoke.sh $(BUILD)
	@test/bench/reports.sh $(BUILD)
